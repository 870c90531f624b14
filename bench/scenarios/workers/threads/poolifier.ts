// poolifier can transfer an argument, but always copies a result.
import { ThreadWorker } from "poolifier";
import * as tasks from "../tasks.ts";

export default new ThreadWorker({ ...tasks } as never);
