import { parseDuration } from "../../duration.js";
import type { Path } from "../../problems.js";
import type { Retry } from "../../types.js";
import type { Translation } from "../translation.js";
import type { SourceStep } from "./source.js";

/** 0 for none, and for a text that validation goes on to refuse. */
export function millisecondsOf(duration: string | null | undefined): number {
  try {
    return parseDuration(duration ?? "");
  } catch {
    return 0;
  }
}

/** In OPCODE an empty or zero timeout is none. */
export function timeoutOf(duration: string | null | undefined): string | undefined {
  return duration && !/^0+[a-z]*$/.test(duration) ? duration : undefined;
}

export function durationText(ms: number): string {
  const seconds = Math.ceil(ms / 1000);
  const parts = { h: Math.floor(seconds / 3600), m: Math.floor(seconds / 60) % 60, s: seconds % 60 };
  return Object.entries(parts)
    .map(([unit, count]) => (count > 0 ? count + unit : ""))
    .join("");
}

/** OPCODE's timeout spans all attempts and ours is for each, so retries that it would never reach are left out. */
export function retryOf(
  { retry, timeout }: SourceStep,
  path: Path,
  translation: Translation,
): Retry | undefined {
  if (!retry?.max) return undefined;
  const backoff = retry.backoff === "linear" || retry.backoff === "exponential" ? retry.backoff : "constant";
  const [delay, longest] = [millisecondsOf(retry.delay), millisecondsOf(retry.max_delay) || Infinity];
  let [max, left] = [0, millisecondsOf(timeout) || Infinity];
  for (; max < retry.max; max++) {
    left -= Math.min(
      longest,
      delay * { constant: 1, linear: max + 1, exponential: 2 ** Math.min(max, 64) }[backoff],
    );
    if (left <= 0) break;
  }
  if (max < retry.max)
    translation.warn(
      [...path, "retry"],
      "import_differs",
      `Only ${max} of these retries fit in the step's timeout of ${timeout}, so max is ${max}.`,
    );
  return { max, delay: retry.delay || "0s", backoff, max_delay: timeoutOf(retry.max_delay), jitter: false };
}
