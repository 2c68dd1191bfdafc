import type { Clock } from "../clock.js";
import type { Logger } from "../log.js";
import { RetryLater } from "./types.js";

const FIRST_DELAY_MS = 500;
/** A job is never given up, so the delay stays short enough to notice the end of an outage. */
const LONGEST_DELAY_MS = 30_000;

/** Logs a job's failure, and gives the time of its next try. */
export function retryAt(
  err: unknown,
  { kind, attempt }: { kind: string; attempt: number },
  clock: Clock,
  log: Logger,
): number {
  const asked = err instanceof RetryLater;
  log[asked ? "debug" : "warn"]({ err, job: kind, attempt }, "A job will be tried again");
  const delay = asked ? err.afterMs : Math.min(FIRST_DELAY_MS * 2 ** (attempt - 1), LONGEST_DELAY_MS);
  return Math.ceil(clock.now() + delay);
}
