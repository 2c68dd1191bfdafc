import { CountersignError, type ErrorKind } from "../errors.js";

export const EXIT = { done: 0, failed: 1, usage: 2, waiting: 3 } as const;

const CALLERS_MISTAKES: ErrorKind[] = ["bad_request", "invalid", "not_found", "too_large"];

export function exitForError(error: unknown): number {
  return error instanceof CountersignError && CALLERS_MISTAKES.includes(error.kind)
    ? EXIT.usage
    : EXIT.failed;
}

export function exitForRun({ status }: { status: string }): number {
  if (status === "completed") return EXIT.done;
  return status === "running" || status === "waiting" ? EXIT.waiting : EXIT.failed;
}

export function badUsage(message: string): never {
  throw new CountersignError("invalid", "bad_usage", message);
}
