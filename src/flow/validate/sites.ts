import { type Json, valueAt } from "../../json.js";
import type { Path } from "../problems.js";
import type { Outline, Place } from "./outline.js";

/** How a key's value is read when the flow runs. */
export type Reading =
  "expression" | "template" | "plain" | "duration" | "regex" | "fields" | "schema" | "people";

/** One value in a flow that is evaluated, parsed or looked up. */
export interface Site {
  reading: Reading;
  value: Json;
  path: Path;
  /** The row of the table that found it, such as `approval.title`. */
  key: string;
  /** Absent outside the steps. */
  place?: Place;
}

type Table = Partial<Record<Reading, string[]>>;

const FLOW: Table = {
  template: ["vars", "outputs", "reply"],
  duration: ["timeout"],
  fields: ["inputs", "returns"],
};

// A list on the way to a key stands for each of its items.
const STEP: Table = {
  expression: [
    "if",
    "switch.on",
    "switch.cases.if",
    "repeat.while",
    "repeat.until",
    "next.if",
    "breakpoint.if",
  ],
  template: [
    ...["with", "set", "save", "each.in", "wait.until", "on_error.output"],
    ...["approval.title", "approval.description", "approval.show"],
    ...["ask", "ask.question", "ask.show", "ask.default", "task", "task.instruction", "task.with"],
  ],
  duration: [
    ...["timeout", "retry.delay", "retry.max_delay", "wait", "task.timeout", "ask.remind", "ask.timeout"],
    ...["approval.remind", "approval.timeout", "approval.escalate.after"],
  ],
  plain: ["retry", "action", "flow", "agent", "uses", "wait.signal", "ask.choices", "switch.cases.when"],
  regex: ["on_error.message", "next.matches"],
  fields: ["ask.fields"],
  schema: ["task.returns"],
  people: ["approval.approvers", "approval.escalate.to", "ask.who", "task.who"],
};

/** Keys that are read this way only in their short form, as text. */
const SHORT_FORMS = ["ask", "task", "wait"];

function rowsOf(table: Table) {
  return Object.entries(table).flatMap(([reading, keys]) =>
    keys.map((key) => ({ reading: reading as Reading, key, keys: key.split(".") })),
  );
}

const [FLOW_ROWS, STEP_ROWS] = [rowsOf(FLOW), rowsOf(STEP)];

function* found(value: Json | undefined, keys: string[], path: Path): Generator<[Json, Path]> {
  const [key, ...rest] = keys;
  if (value === undefined) return;
  if (key === undefined) yield [value, path];
  else if (Array.isArray(value))
    for (const [i, item] of value.entries()) yield* found(item, keys, [...path, i]);
  else yield* found(valueAt(value, [key]), rest, [...path, key]);
}

export function sitesOf({ flow, places }: Outline): Site[] {
  const sites: Site[] = [];
  for (const place of [undefined, ...places]) {
    const holder = place?.step ?? flow;
    for (const { reading, key, keys } of place ? STEP_ROWS : FLOW_ROWS) {
      if (!Object.hasOwn(holder, keys[0] as string)) continue;
      for (const [value, path] of found(holder as unknown as Json, keys, place?.path ?? [])) {
        const isText = typeof value === "string";
        if (SHORT_FORMS.includes(key) && !isText) continue;
        sites.push({
          reading: key === "each.in" && isText ? "expression" : reading,
          value,
          path,
          key,
          place,
        });
      }
    }
  }
  return sites;
}
