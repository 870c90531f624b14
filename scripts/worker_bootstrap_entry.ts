// The entry point of the script that worker_bootstrap.ts generates.
import { loadTasks } from "../src/worker/thread/expose_tasks.ts";

/** The pool prepends this declaration to the script. */
declare const MODULE_URL: string;

void loadTasks(() => import(MODULE_URL));
