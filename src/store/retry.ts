import { RetryLater } from "./types.js";

const FIRST_DELAY_MS = 500;
const LONGEST_DELAY_MS = 30_000;

/** A job is never given up, so the delay stays short enough to notice the end of an outage. */
export function jobRetryDelay(error: unknown, attempt: number): number {
  if (error instanceof RetryLater) return Math.ceil(error.afterMs);
  return Math.min(FIRST_DELAY_MS * 2 ** (attempt - 1), LONGEST_DELAY_MS);
}
