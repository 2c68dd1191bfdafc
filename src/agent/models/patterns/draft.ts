import type { JsonSchema } from "../../../flow/types.js";
import { mismatchesOf } from "../../../flow/values.js";
import { isObject, type Json, type JsonObject, spelt } from "../../../json.js";
import { currenciesOf, pickCurrency } from "../../../text/currencies.js";
import type { When } from "../../../text/dates.js";
import { bare, SHORT_VALUE_CHARS } from "../../../text/fold.js";
import { readTyped, type Typed } from "../../../text/typed.js";
import type { ModelTool } from "../types.js";
import { inOwnUnit, rangeValues } from "./periods.js";

export type FlowTool = ModelTool & Required<Pick<ModelTool, "flow">>;

/** A request whose inputs are still being gathered. */
export type Draft = {
  tool: string;
  values: JsonObject;
  /** For each input that was typed but could not be taken, the question about it. */
  doubts: Record<string, string>;
  /** For each amount, the currencies that its sign may stand for. */
  signs: Record<string, string[]>;
  /** Set when the message may have meant something else, so the person is asked before it is sent. */
  unsure: boolean;
};

type NextStep = { ask: string; field: string } | { confirm: string; args: JsonObject } | { args: JsonObject };

const CURRENCY = "currency";
const SHORT_UNITS = new Map([
  ["day", "d"],
  ["hour", "h|hrs?"],
  ["minute", "mins?"],
]);
const FILLER = /^(?:(?:me|us|my|our|for|of|a total of|an?(?= \d)|it's|it is|it was|that's)(?: +|$)){1,4}/i;
/** One amount with its sign, and no other digit. */
const AMONG_WORDS =
  /^(?:(\D+) )?(\p{Sc} ?\d[\d.,]*k?(?: [A-Z]{3})?|\d[\d.,]* ?(?:\p{Sc}|[A-Z]{3}))(?: (\D+))?$/u;

export const label = (name: string): string => name.replace(/[_.-]+/g, " ");

export const newDraft = (tool: FlowTool, unsure: boolean): Draft => ({
  tool: tool.name,
  values: {},
  doubts: {},
  signs: {},
  unsure,
});

export function titleOf(tool: FlowTool, field: string): string {
  const title = tool.flow.inputs[field]?.title;
  return typeof title === "string"
    ? title.replace(/^\p{Lu}(?!\p{Lu})/u, (first) => first.toLowerCase())
    : label(field);
}

export function isFreeText(tool: FlowTool, field: string): boolean {
  const { type = "string", format, enum: choices } = tool.flow.inputs[field] ?? {};
  return [type].flat().includes("string") && !format && !choices && field !== CURRENCY;
}

/** Whether a sentence that was not meant as this input could still be read as it. */
export function takesAnyWords(tool: FlowTool, field: string): boolean {
  const schema = tool.flow.inputs[field] ?? {};
  const item = isObject(schema.items) ? schema.items : {};
  const { type = "string", format, enum: choices } = schema.type === "array" ? item : schema;
  const isDate = format === "date" || format === "date-time";
  return [type].flat().includes("string") && !isDate && !choices && field !== CURRENCY;
}

export function requiredInputs({ parameters: { required }, flow }: FlowTool): string[] {
  return Object.keys(flow.inputs).filter((name) => Array.isArray(required) && required.includes(name));
}

/** Free text stays as it was typed, less a sentence's full stop and any quotes around it. */
function trimmedText(text: string): string {
  const trimmed = text.trim().replace(/(?<![.!?])[.。]$|[,.!] (please|thanks|thank you)[.!]?$/i, "");
  return /^["'“‘„][^"'“”‘’]*["'”’“]$/.test(trimmed) ? trimmed.slice(1, -1).trim() : trimmed;
}

/** "me $200" is $200, and "3 days" is 3 for an input named `days`. */
function trimmedValue(field: string, text: string): string {
  if (text.length > SHORT_VALUE_CHARS) return text.trim();
  const unit = (label(field).split(" ").at(-1) ?? "").replace(/\W|s$/g, "");
  return bare(text.replace(/^\s*:/, ""))
    .replace(FILLER, "")
    .replace(/,? (please|thanks|thank you)$/i, "")
    .replace(new RegExp(`(?<=\\S) ${unit}s?$|(?<=\\d) ?(?:${SHORT_UNITS.get(unit) ?? unit})$`, "i"), "")
    .replace(/^(a )?half( an?)?$/i, "0.5")
    .replace(/^an?$/i, "1");
}

function readCurrency(text: string, usual: Json | undefined): Typed {
  const code = pickCurrency(currenciesOf(text), usual);
  return code
    ? { ok: true, value: code }
    : { ok: false, question: "Which currency is it? Give its code, such as EUR." };
}

function readInput(tool: FlowTool, field: string, text: string, when: When): Typed | undefined {
  const schema = tool.flow.inputs[field] ?? {};
  const plain = isFreeText(tool, field) || schema.type === "object" || schema.type === "array";
  const typed = plain ? trimmedText(text) : trimmedValue(field, inOwnUnit({ [field]: schema }, text));
  if (typed === "") return undefined;
  return field === CURRENCY && !schema.enum
    ? readCurrency(typed, schema.default)
    : readTyped(schema, typed, when);
}

export function exampleOf({ examples }: JsonSchema = {}): string | undefined {
  return Array.isArray(examples) && examples[0] !== undefined ? String(examples[0]) : undefined;
}

function objection(tool: FlowTool, field: string, value: Json): string | undefined {
  const [mismatch] = mismatchesOf(tool.flow.inputs[field] ?? {}, structuredClone(value));
  const example = mismatch?.keyword === "pattern" && exampleOf(tool.flow.inputs[field]);
  const fault = example ? `must look like "${example}"` : mismatch?.message;
  return fault && `The ${titleOf(tool, field)} ${fault}. What should it be?`;
}

/** The draft with what the person typed for one input: its value, or a doubt about it. */
export function fill(draft: Draft, tool: FlowTool, field: string, text: string, when: When): Draft {
  const read = Object.hasOwn(tool.flow.inputs, field) ? readInput(tool, field, text, when) : undefined;
  if (!read) return draft;
  const { [field]: _settled, ...doubts } = draft.doubts;
  const range = read.ok ? undefined : rangeValues(tool.flow.inputs, field, trimmedValue(field, text), when);
  if (range && Object.entries(range).every(([name, value]) => !objection(tool, name, value))) {
    // The count is ours and not the person's, so they see it before it is sent.
    return { ...draft, doubts, values: { ...range, ...draft.values }, unsure: true };
  }
  // An answer with no sign keeps the earlier one: "1.200 €", then "1200".
  const signs = read.currencies?.length ? { ...draft.signs, [field]: read.currencies } : draft.signs;
  const doubt = read.ok ? objection(tool, field, read.value) : read.question;
  return read.ok && !doubt
    ? { ...draft, signs, doubts, values: { ...draft.values, [field]: read.value } }
    : { ...draft, signs, doubts: { ...doubts, [field]: doubt ?? "" } };
}

/** "My $45 taxi ride": the amount, and the other words for the one text that is missing. The person then checks it. */
export function fillFromWords(draft: Draft, tool: FlowTool, field: string, text: string, when: When): Draft {
  const inDoubt = tool.flow.inputs[field]?.format === "money" && Object.hasOwn(draft.doubts, field);
  const [, before = "", amount = "", after = ""] =
    (inDoubt && text.length <= SHORT_VALUE_CHARS && AMONG_WORDS.exec(text.trim())) || [];
  const filled = fill(draft, tool, field, amount, when);
  if (!Object.hasOwn(filled.values, field) || filled === draft) return draft;
  const missing = requiredInputs(tool).filter(
    (name) => isFreeText(tool, name) && !Object.hasOwn(filled.values, name),
  );
  const words = `${before} ${after}`.replace(/ +/g, " ").trim().replace(FILLER, "");
  return {
    ...(missing.length === 1 ? fill(filled, tool, missing[0] as string, words, when) : filled),
    unsure: true,
  };
}

function questionFor(tool: FlowTool, field: string): string {
  const { description, enum: choices, type, format } = tool.flow.inputs[field] ?? {};
  const title = titleOf(tool, field);
  const counted = (type === "integer" || type === "number") && title.endsWith("s");
  const question = counted ? `How many ${title}?` : `What is the ${title}?`;
  const example = exampleOf(tool.flow.inputs[field]) ?? (format === "date" ? "15 March" : undefined);
  if (Array.isArray(choices)) return `${question} Choose one of: ${choices.join(", ")}.`;
  if (type === "boolean")
    return `${typeof description === "string" ? description : `${title}?`} Say yes or no.`;
  if (example) return `${question} For example: ${example}`;
  return typeof description === "string" ? `${question} (${description})` : question;
}

export function listValues(values: JsonObject): string {
  return Object.entries(values)
    .filter(([, value]) => value !== "" && value !== null)
    .map(([name, value]) => `${label(name)}: ${spelt(value)}`)
    .join(", ");
}

/** "50 for lunch in euros" must not go through in the default currency. */
function withBareAmount(values: JsonObject, tool: FlowTool): NextStep {
  const schema = tool.flow.inputs[CURRENCY];
  if (!schema || Object.hasOwn(values, CURRENCY)) return { args: values };
  const named = Object.values(values).flatMap((value) =>
    typeof value === "string"
      ? [...value.matchAll(/\bin ([^\s,.)]+)/gi)].map((found) => found[1] as string)
      : [],
  );
  const other = named
    .map(currenciesOf)
    .find((codes) => codes.length > 0 && !codes.includes(String(schema.default)));
  return other
    ? {
        ask: `Which currency is it: ${[...other, schema.default ?? []].flat().join(" or ")}?`,
        field: CURRENCY,
      }
    : { args: values };
}

/** Settles the currency that was typed with the amounts. It goes into the inputs, or the person is asked. */
function withCurrency({ values, signs }: Draft, tool: FlowTool): NextStep {
  const [first, ...others] = Object.values(signs);
  if (!first) return withBareAmount(values, tool);
  const schema = tool.flow.inputs[CURRENCY];
  const agreed = first.filter((code) => others.every((codes) => codes.includes(code)));
  const currency = pickCurrency(agreed, schema?.default);
  if (!schema) {
    if (currency === "USD") return { args: values };
    const typed = [...new Set(Object.values(signs).flat())].join(" or ");
    return { confirm: `This request has no currency, so ${typed} would be left out.`, args: values };
  }
  const stated = values[CURRENCY];
  if (stated !== undefined) {
    const differs = !agreed.includes(String(stated).toUpperCase());
    return differs
      ? { confirm: "That names two currencies, and I convert none.", args: values }
      : { args: values };
  }
  if (!currency) {
    const choices = agreed.length > 0 ? agreed : [...new Set(Object.values(signs).flat())];
    return { ask: `Which currency is it: ${choices.join(" or ")}?`, field: CURRENCY };
  }
  const doubt = objection(tool, CURRENCY, currency);
  return doubt ? { ask: doubt, field: CURRENCY } : { args: { ...values, [CURRENCY]: currency } };
}

export function nextStep(draft: Draft, tool: FlowTool): NextStep {
  const [doubt] = Object.entries(draft.doubts);
  if (doubt) return { field: doubt[0], ask: doubt[1] };
  const field = requiredInputs(tool).find((name) => !Object.hasOwn(draft.values, name));
  if (field) return { field, ask: questionFor(tool, field) };
  const step = withCurrency(draft, tool);
  return draft.unsure && "args" in step
    ? { confirm: "I am not sure that I read that right.", ...step }
    : step;
}
