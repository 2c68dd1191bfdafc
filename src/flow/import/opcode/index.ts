import { isObject, type Json, type JsonObject } from "../../../json.js";
import { quoted } from "../../../text/near.js";
import type { Path } from "../../problems.js";
import { STEP_KINDS } from "../../steps.js";
import { literal } from "../../template.js";
import type { Fields, FlowDefinition } from "../../types.js";
import {
  flowName,
  type Importer,
  type ImportOptions,
  saveIn,
  type Translation,
  translated,
} from "../translation.js";
import { outputOf, placeholder } from "../write.js";
import { ACTIONS } from "./actions.js";
import { isApproval } from "./decisions.js";
import { configOf, type Entry, type EntryList, entriesOf } from "./entries.js";
import { Outputs } from "./outputs.js";
import type { World } from "./paths.js";
import { type About, Bare, type Definition, Wrapped } from "./source.js";
import { Steps } from "./steps.js";
import { durationText, millisecondsOf, timeoutOf } from "./timing.js";

const SCHEMA_KEYS = "$schema $id type title description properties required additionalProperties".split(" ");
const NATIVE_KEYS = ["with", "needs", "if", ...STEP_KINDS.filter((kind) => kind !== "action")];

function* everyEntry(list: EntryList): Generator<Entry> {
  for (const entry of list.entries.values()) {
    yield entry;
    for (const inner of entry.lists) yield* everyEntry(inner);
  }
}

/** An input that is not required gets the default null. */
function inputsOf({ input_schema: schema }: About, defaults: JsonObject, translation: Translation): Fields {
  for (const key of Object.keys(schema ?? {}).filter((name) => !SCHEMA_KEYS.includes(name)))
    translation.refuse(
      ["input_schema", key],
      `${quoted(key)} has no translation here. Describe each input under "properties".`,
    );
  const required = new Set(schema?.required);
  const fields = new Map(Object.entries(schema?.properties ?? {}));
  for (const name of required) fields.set(name, fields.get(name) ?? {});
  for (const [name, value] of Object.entries(defaults))
    fields.set(name, { ...fields.get(name), default: value });
  return Object.fromEntries(
    [...fields].map(([name, field]) => [
      name,
      required.has(name) || "default" in field ? field : { ...field, default: null },
    ]),
  );
}

/** A run's timeout counts its pauses, so one that is shorter than its decisions' would cut them off. */
function runTimeout(
  { timeout }: Definition,
  entries: Entry[],
  at: Path,
  translation: Translation,
): string | undefined {
  const decisions = entries.filter(({ type }) => type === "reasoning");
  const waiting = decisions.reduce(
    (sum, entry) => sum + millisecondsOf(configOf(entry, "reasoning").timeout),
    0,
  );
  const own = millisecondsOf(timeout);
  if (own === 0 || own > waiting) return timeoutOf(timeout);
  const longer = durationText(own + waiting);
  translation.warn(
    [...at, "timeout"],
    "import_differs",
    `A timeout of ${timeout} would end the run before its decisions expire, so it is ${longer}.`,
  );
  return longer;
}

/** What `workflow.context` stores is also kept in `vars`, where `context.<key>` can read it. */
function contextOf(about: About, entries: Entry[]): JsonObject {
  for (const step of entries
    .filter(({ source }) => source.action === "workflow.context")
    .flatMap(({ made }) => made))
    saveIn(step, "context", placeholder(`merge(vars.context, default(${outputOf(step.id)}.data, {}))`));
  return { intent: literal(about.description ?? ""), agent_id: placeholder("requester.id") };
}

function build(
  about: About,
  definition: Definition,
  at: Path,
  translation: Translation,
  options: ImportOptions,
): FlowDefinition {
  const { approvers } = options;
  if (Object.keys(about.triggers ?? {}).length > 0)
    translation.refuse(
      ["triggers"],
      '"triggers" name no requester. Remove them, import the file, and add triggers with run_as.',
    );
  if (about.output_schema)
    translation.warn(
      ["output_schema"],
      "ignored",
      'An OPCODE run has no output, so "output_schema" is ignored.',
    );

  const top = entriesOf(
    definition.steps.map((step, i) => [step, [...at, "steps", i]]),
    translation,
  );
  const hooks = (["on_complete", "on_error"] as const).map((key) => {
    const step = definition[key];
    return entriesOf(step ? [[step, [...at, key]]] : [], translation);
  });
  const entries = [top, ...hooks].flatMap((list) => [...everyEntry(list)]);
  const fallbacks = entries.flatMap(({ source: { on_error } }) =>
    on_error?.strategy === "fallback_step" ? (top.entries.get(on_error.fallback_step ?? "") ?? []) : [],
  );
  const inputs = inputsOf(about, definition.inputs ?? {}, translation);
  const outputs = new Outputs(translation, (entry) => (isApproval(entry, approvers) ? "decision" : "answer"));
  const world: World = {
    translation,
    outputs,
    inputs,
    top,
    fallbacks: new Set(fallbacks),
    readsContext: false,
    hints: new Map(),
  };

  const translator = new Steps(world, approvers);
  const steps = translator.levels();
  const [on_complete, on_error] = hooks.map((list) =>
    list.entries.size > 0 ? translator.list(list) : undefined,
  );
  const vars: [string, Json][] = outputs.finish().map((name) => [name, null]);
  if (world.readsContext) vars.push(["context", contextOf(about, entries)]);
  const tags = [...new Set([about.category ?? "", ...(about.features ?? [])])].filter(Boolean);
  const { on_timeout = "fail" } = definition;
  return {
    name: flowName(about.name || options.name),
    description: about.description || undefined,
    tags: tags.length > 0 ? tags : undefined,
    inputs: Object.keys(inputs).length > 0 ? inputs : undefined,
    additional_inputs: about.input_schema?.additionalProperties === false ? undefined : true,
    vars: vars.length > 0 ? Object.fromEntries(vars) : undefined,
    timeout: runTimeout(definition, entries, at, translation),
    on_timeout: ({ fail: undefined, suspend: "ask", cancel: "cancel" } as const)[on_timeout],
    steps,
    on_complete,
    on_error,
  };
}

/** Native flows have steps with ids too, and one with a misspelt key must not be taken for OPCODE. */
function isBare(data: JsonObject): boolean {
  const steps = Array.isArray(data.steps) ? data.steps.filter(isObject) : [];
  const some = (...keys: string[]) => steps.some((step) => keys.some((key) => key in step));
  if (!some("id") || some(...NATIVE_KEYS)) return false;
  if (some("config") || "input_schema" in data || steps.some(({ type }) => type === "action")) return true;
  return (
    !("name" in data) &&
    (some("params", "depends_on", "condition") || steps.every(({ action }) => ACTIONS.has(action as string)))
  );
}

export const opcode: Importer = {
  format: "opcode",
  recognises: (data) => isObject(data) && ("steps" in data ? isBare(data) : isObject(data.definition)),
  translate: (data, options) =>
    isObject(data) && "steps" in data
      ? translated(Bare, data, (source, translation) => build(source, source, [], translation, options))
      : translated(Wrapped, data, (source, translation) =>
          build(source, source.definition, ["definition"], translation, options),
        ),
};
