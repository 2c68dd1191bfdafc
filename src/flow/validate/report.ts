import { CountersignError } from "../../errors.js";
import type { Path, Problem } from "../problems.js";

export const MOST_PROBLEMS = 200;

/** Ends a validation that has found more than anyone would read. */
export class TooManyProblems extends Error {}

export class Report {
  readonly problems: Problem[] = [];
  private readonly seen = new Set<string>();
  private readonly counts = { error: 0, warning: 0 };

  get hasEnoughWarnings(): boolean {
    return this.counts.warning >= MOST_PROBLEMS;
  }

  add(problem: Problem): void {
    const key = `${problem.path.join("\n")}\n${problem.message}`;
    if (this.seen.has(key)) return;
    this.seen.add(key);
    if (++this.counts[problem.severity] <= MOST_PROBLEMS) this.problems.push(problem);
    else if (problem.severity === "error") throw new TooManyProblems();
  }

  error(path: Path, code: string, message: string): void {
    this.add({ severity: "error", code, message: message.trim(), path });
  }

  warn(path: Path, code: string, message: string): void {
    this.add({ severity: "warning", code, message: message.trim(), path });
  }

  /** Gives what `work` gives, or reports its refusal. */
  attempt<T>(path: Path, work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof CountersignError)) throw error;
      this.error(path, error.code === "expression_failed" ? "invalid_expression" : error.code, error.message);
      return undefined;
    }
  }
}
