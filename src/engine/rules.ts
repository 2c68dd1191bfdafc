import { parseDuration } from "../flow/duration.js";
import { listOf } from "../flow/steps.js";
import type { ErrorCase, Retry } from "../flow/types.js";
import { compileRegex } from "../text/regex.js";
import type { Node, RunState } from "./state.js";
import type { StepFailure } from "./types.js";

export function errorCaseFor(cases: ErrorCase[], error: StepFailure): ErrorCase | undefined {
  return cases.find(
    ({ code, message }) =>
      (code === undefined || listOf(code).includes(error.code)) &&
      (message === undefined || compileRegex(message).test(error.message)),
  );
}

/** The kept signal that releases this step, if it is a `wait` for one. */
export function signalFor(state: RunState, { step }: Node): RunState["signals"][number] | undefined {
  if (!("wait" in step) || typeof step.wait === "string" || !("signal" in step.wait)) return undefined;
  const { signal } = step.wait;
  return state.signals.find(({ name }) => name === signal || name === step.id);
}

const LONGEST_RETRY_DELAY = "1d";

/** `failures` counts from 1, and `random` is between 0 and 1. */
export function retryDelay(retry: Retry, failures: number, random: number): number {
  const factor = { constant: 1, linear: failures, exponential: 2 ** Math.min(failures - 1, 40) };
  const base = parseDuration(retry.delay ?? "1s");
  const delay = base * factor[retry.backoff ?? "exponential"] * (retry.jitter === false ? 1 : 1 + random / 4);
  const longest = retry.max_delay
    ? parseDuration(retry.max_delay)
    : Math.max(base, parseDuration(LONGEST_RETRY_DELAY));
  return Math.round(Math.min(delay, longest));
}
