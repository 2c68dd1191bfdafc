import { canonical, isObject, type Json, valueAt } from "../../json.js";
import { quoted, suggest } from "../../text/near.js";
import { choicesOf, listOf, questionOf, taskOf } from "../steps.js";
import { hasPlaceholder } from "../template.js";
import type { JsonSchema, Question, Step } from "../types.js";
import { TYPE_NAMES } from "../values.js";
import type { Outline } from "./outline.js";
import { isWholeExpression, type Read } from "./references.js";
import type { Report } from "./report.js";

// What is known of a value before a run: its members, its type or its choices. A comparison with
// something that it can never be is no error at run time, and may skip a gate without a word.

const ENDINGS = ["completed", "failed", "rejected", "expired", "cancelled"];
const RUN = { properties: { status: { enum: ["running", ...ENDINGS] } } };
const STEP_STATUS = { enum: ["pending", "skipped", ...ENDINGS] };

const only = (properties: Record<string, JsonSchema>): JsonSchema => ({
  properties,
  additionalProperties: false,
});

function answerOf(question: Question): JsonSchema {
  if (hasPlaceholder(JSON.stringify(question.default ?? null))) return {};
  const ids = choicesOf(question)?.map(({ id }) => id);
  if (ids) return { enum: ids };
  return question.fields && question.default === undefined ? only(question.fields) : {};
}

function outputOf(step: Step): JsonSchema {
  // A handler may put anything in its place.
  if (step.on_error !== undefined) return {};
  if ("approval" in step)
    return only({ decision: { enum: ["approve", "reject", "expire"] }, by: {}, reason: {}, edits: {} });
  if ("ask" in step) return only({ answer: answerOf(questionOf(step.ask)), by: {} });
  if ("task" in step) return taskOf(step.task).returns ?? {};
  if ("switch" in step) return only({ case: {}, output: {} });
  if ("each" in step || "repeat" in step) return only({ iterations: {}, results: {} });
  if ("parallel" in step)
    return only(step.parallel.mode === "race" ? { winner: {}, output: {} } : { branches: {} });
  if (!("wait" in step)) return {};
  return only(isObject(step.wait) && "signal" in step.wait ? { signal: {}, payload: {} } : { waited: {} });
}

function constantsOf(read: Read): Json[] {
  const step = read.site.place?.step;
  const isSubject = step && "switch" in step && read.site.key === "switch.on" && isWholeExpression(read);
  const constants = isSubject ? step.switch.cases.map(({ when }) => when) : (read.against ?? []);
  // Null stands for an input that was left out, or a step that was skipped.
  return constants.filter((value) => ["string", "number", "boolean"].includes(typeof value)) as Json[];
}

class KnownValues {
  // Kept, since a file may have both very many choices and very many reads of them.
  private readonly steps = new Map<Step, Json>();
  private readonly choices = new Map<Json[], Set<Json>>();

  constructor(
    private readonly outline: Outline,
    private readonly report: Report,
  ) {}

  /** The schema of the variable that a path starts with, and how many of its keys name that. */
  private rootOf({ path: [name], target }: Read): [Json | undefined, number] {
    if (name === "inputs" || name === "requested") return [{ properties: this.outline.flow.inputs ?? {} }, 1];
    if (!target) return [name === "run" ? RUN : undefined, 1];
    const { step } = target;
    if (!this.steps.has(step))
      this.steps.set(step, { properties: { status: STEP_STATUS, output: outputOf(step) } });
    return [this.steps.get(step), 2];
  }

  /** What it is instead, where a value of this schema can never equal the constant. */
  private instead(schema: Json | undefined, constant: Json): string | undefined {
    const listed = valueAt(schema, ["enum"]);
    if (Array.isArray(listed)) {
      if (!this.choices.has(listed)) this.choices.set(listed, new Set(listed));
      if (this.choices.get(listed)?.has(constant)) return undefined;
      return `one of: ${listed.slice(0, 30).map(canonical).join(", ")}`;
    }
    const types = listOf(valueAt(schema, ["type"])).map(String);
    if (types.length === 0 || types.some((type) => type.replace("integer", "number") === typeof constant))
      return undefined;
    return `${types.map((type) => TYPE_NAMES[type] ?? type).join(" or ")}, and nothing is converted`;
  }

  check(read: Read): void {
    const { report } = this;
    const { path, at, guarded } = read;
    let [schema, depth] = this.rootOf(read);
    for (const key of path.slice(depth)) {
      const members = valueAt(schema, ["properties"]);
      const isClosed =
        valueAt(schema, ["additionalProperties"]) === false && !valueAt(schema, ["patternProperties"]);
      schema = valueAt(members, [key]);
      if (schema === undefined && isClosed && !guarded && isObject(members)) {
        const fix = suggest(key, Object.keys(members));
        report.error(
          at,
          "unknown_variable",
          `${path.slice(0, depth).join(".")} has no ${quoted(key)}. ${fix}`,
        );
      }
      depth++;
    }
    for (const constant of constantsOf(read)) {
      const instead = !report.hasEnoughWarnings && this.instead(schema, constant);
      const shown = typeof constant === "string" ? quoted(constant) : constant;
      if (instead) report.warn(at, "never_equal", `${path.join(".")} is never ${shown}. It is ${instead}.`);
    }
  }
}

export function checkKnownValues(outline: Outline, reads: Read[], report: Report): void {
  const known = new KnownValues(outline, report);
  // Finding the nearest name is slow, and one long text may repeat a mistake many times.
  const distinct = new Map(
    reads.map((read) => [JSON.stringify([read.at, read.path, read.guarded, read.against]), read]),
  );
  for (const read of distinct.values()) known.check(read);
}
