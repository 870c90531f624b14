// A long-lived subprocess. For each line "FROM TO" that it reads, it prints the primes in that range,
// one on each line, and then an empty line. It exits when its input ends.
import process from "node:process";
import { readLines } from "../lines.ts";

function isPrime(n: number): boolean {
  for (let divisor = 2; divisor * divisor <= n; divisor++) {
    if (n % divisor === 0) return false;
  }
  return n > 1;
}

/** Waits until the pipe has accepted the line, so that a slow reader applies back-pressure. */
function printLine(line: string): Promise<unknown> {
  return new Promise((resolve) => process.stdout.write(`${line}\n`, resolve));
}

for await (const line of readLines(process.stdin)) {
  const [from = 0, to = 0] = line.split(" ").map(Number);
  for (let n = from; n < to; n++) {
    if (isPrime(n)) await printLine(String(n));
  }
  await printLine("");
}
