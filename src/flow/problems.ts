import { CountersignError } from "../errors.js";

/** Keys and list positions, from the top of a file down. */
export type Path = (string | number)[];

export interface Position {
  line: number;
  column: number;
}

/** Something wrong in a file. The message names the cause and the fix. */
export interface Problem extends Partial<Position> {
  severity: "error" | "warning";
  code: string;
  message: string;
  path: Path;
  file?: string;
}

/** `steps[0].approval.title` */
export function pathText(path: Path): string {
  return path.map((key, i) => (typeof key === "number" ? `[${key}]` : i === 0 ? key : `.${key}`)).join("");
}

/** `file:line:column: message`, which editors and terminals turn into a link. */
export function formatProblem({ file, line, column, path, severity, message }: Problem): string {
  const place = line === undefined ? [file, pathText(path)] : [file, line, column];
  const where = place.filter(Boolean).join(":");
  // A file that cannot be read at all is named by the message itself.
  const parts = [!message.startsWith(`${where} `) && where, severity === "warning" && severity, message];
  return parts.filter(Boolean).join(": ");
}

/** A refusal with every problem: one a line in the message, and as data in `problems`. */
export class ProblemsError extends CountersignError {
  constructor(
    code: string,
    readonly problems: Problem[],
  ) {
    super("invalid", code, problems.map(formatProblem).join("\n"));
  }
}
