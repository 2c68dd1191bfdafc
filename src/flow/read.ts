import { basename } from "node:path";
import { CountersignError } from "../errors.js";
import { isObject, type Json, type JsonObject, nestsDeeperThan } from "../json.js";
import { LIMITS } from "../limits.js";
import { readTextFile } from "../text/decode.js";
import { IMPORTERS } from "./import/index.js";
import { flowName } from "./import/translation.js";
import { type Path, type Position, type Problem, ProblemsError } from "./problems.js";
import type { FlowDefinition } from "./types.js";
import { draftOf, type FlowContext } from "./validate/index.js";
import { MOST_LEVELS, readYaml, TOO_DEEP, tooLarge } from "./yaml.js";

export type { FlowContext };

export interface Naming {
  /** The file that problems name. */
  file?: string;
  /** For a source that has no name of its own. */
  name?: string;
  /** Who takes the decisions of a flow in another system's format. */
  approvers?: string[];
}

export interface CheckedFlow {
  /** Absent when there are errors. */
  flow?: FlowDefinition;
  /** `native`, or the importer's. */
  format: string;
  errors: Problem[];
  warnings: Problem[];
}

export interface ReadFlow extends CheckedFlow {
  flow: FlowDefinition;
}

/** A flow read as far as it can be without knowing what is around it. */
export interface FlowDraft {
  /** Enough for other flows to check their calls against. Not fit to run. */
  outline?: FlowDefinition;
  finish(context?: FlowContext): CheckedFlow;
}

export function isFlowFile(name: string): boolean {
  return /\.(ya?ml|json)$/i.test(name);
}

function refuse(code: string, message: string): never {
  throw new ProblemsError("invalid_flow", [{ severity: "error", code, message, path: [] }]);
}

function dataOf(
  source: unknown,
  file?: string,
): { data: Json; locate?(path: Path, part: "key" | "value"): Position } {
  if (typeof source === "string") return readYaml(source, file);
  if (nestsDeeperThan(source, MOST_LEVELS)) refuse("limit_exceeded", TOO_DEEP);
  const text = JSON.stringify(source, (key, value) => {
    const plain =
      typeof value === "number" ? Number.isFinite(value) : !["bigint", "function"].includes(typeof value);
    return plain
      ? value
      : refuse("invalid_value", `"${key}" is not plain JSON. Use text, a finite number, a list or a map.`);
  });
  if (Buffer.byteLength(text ?? "") > LIMITS.flowFileBytes)
    throw new ProblemsError("invalid_flow", [tooLarge(file)]);
  return { data: JSON.parse(text ?? "null") };
}

/** `Deploy-Gate.json` gives `deploy_gate`. */
export function nameFrom(file = "flow"): string {
  return flowName(basename(file).replace(/\.\w+$/, ""));
}

function checked(problems: Problem[], format: string, flow?: FlowDefinition): CheckedFlow {
  const sorted = problems.toSorted(
    (a, b) => (a.line ?? 0) - (b.line ?? 0) || (a.column ?? 0) - (b.column ?? 0),
  );
  const errors = sorted.filter(({ severity }) => severity === "error");
  const warnings = sorted.filter(({ severity }) => severity === "warning");
  return { flow: errors.length === 0 ? flow : undefined, format, errors, warnings };
}

/** The draft of a source that could not be read at all. */
function unreadable(error: unknown, file: string | undefined): FlowDraft {
  if (!(error instanceof CountersignError)) throw error;
  const { code, message } = error;
  const problems: Problem[] =
    error instanceof ProblemsError
      ? error.problems.map((problem) => ({ ...problem, file }))
      : [{ severity: "error", code, message, path: [] }];
  return { finish: () => checked(problems, "native") };
}

export function draftFlow(source: unknown, { file, name, approvers }: Naming = {}): FlowDraft {
  try {
    const { data, locate } = dataOf(source, file);
    const placed = (problem: Problem): Problem => ({
      ...problem,
      file,
      ...locate?.(problem.path, problem.code === "unknown_key" ? "key" : "value"),
    });
    const importer = IMPORTERS.find((candidate) => candidate.recognises(data));
    const imported = importer?.translate(data, { name: name ?? nameFrom(file), approvers });
    const named: JsonObject | false = name !== undefined && isObject(data) && { name, ...data };
    const native = imported ? imported.flow : named || data;
    const draft = native === undefined ? undefined : draftOf(native);
    return {
      outline: draft?.flow,
      finish(context = {}) {
        // A translated flow's problems are shown at the step of the file that they come from.
        const found = (draft?.finish(context) ?? []).map((problem) =>
          imported ? { ...problem, path: imported.origin(problem.path) } : problem,
        );
        const problems = [...(imported?.problems ?? []), ...found];
        return checked(problems.map(placed), importer?.format ?? "native", draft?.flow);
      },
    };
  } catch (error) {
    return unreadable(error, file);
  }
}

export async function draftFlowFile(path: string, naming?: Naming): Promise<FlowDraft & { text: string }> {
  try {
    const text = await readTextFile(path, LIMITS.flowFileBytes);
    return { ...draftFlow(text, { ...naming, file: path }), text };
  } catch (error) {
    return { ...unreadable(error, path), text: "" };
  }
}

/** Gives the flow, or throws a ProblemsError (`invalid_flow`) with every error. */
export function accepted({ flow, ...rest }: CheckedFlow): ReadFlow {
  if (!flow) throw new ProblemsError("invalid_flow", rest.errors);
  return { flow, ...rest };
}

/** Every error and warning in YAML or JSON text, or in data. Bad input never makes it throw. */
export function checkFlow(source: unknown, context: FlowContext & Naming = {}): CheckedFlow {
  return draftFlow(source, context).finish(context);
}

export async function checkFlowFile(path: string, context?: FlowContext & Naming): Promise<CheckedFlow> {
  return (await draftFlowFile(path, context)).finish(context);
}

export function readFlow(source: unknown, context?: FlowContext & Naming): ReadFlow {
  return accepted(checkFlow(source, context));
}

export async function readFlowFile(path: string, context?: FlowContext & Naming): Promise<ReadFlow> {
  return accepted(await checkFlowFile(path, context));
}
