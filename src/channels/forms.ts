import type { Card, Decision, TapAction, Ticket } from "../approvals/types.js";
import { CountersignError } from "../errors.js";
import type { JsonSchema } from "../flow/types.js";
import { canonical, isObject, type Json, type JsonObject, spelt } from "../json.js";
import { LIMITS } from "../limits.js";
import type { When } from "../text/dates.js";
import { humanize } from "../text/humanize.js";
import { readTyped } from "../text/typed.js";
import type { Form, FormEntry, Refusal } from "./types.js";

const REMARK: JsonSchema = { type: "string", maxLength: LIMITS.reasonChars };

/** What `action` needs typed. `own` says that the person is the requester. */
export function formFor(ticket: Ticket, card: Card, action: TapAction, own: boolean): Form {
  const form = (title: string, entries: FormEntry[]): Form => ({
    ticketId: ticket.id,
    revision: ticket.revision,
    action,
    title,
    about: card.title,
    entries,
  });
  const remark = (label: string): FormEntry[] => [{ name: "text", label, schema: REMARK, required: true }];
  if (action === "reason") return form("Reject with a reason", remark("Reason"));
  if (action === "ask" && own) return form("Reply to the approver", remark("Reply"));
  if (action === "ask") return form("Ask the requester", remark("Question"));
  if (action === "edit") return form("Edit the request", editEntries(card));
  return form(ticket.kind === "confirmation" ? "Approve with values" : "Answer", answerEntries(ticket));
}

/** The decision that the typed values make, or the text of a comment. Throws with what is wrong in each. */
export function readForm(
  ticket: Ticket,
  form: Form,
  typed: Record<string, string>,
  when: When,
): Decision | string {
  const values = readEntries(form.entries, typed, when, ticket.values.currency);
  if (form.action === "ask") return String(values.text);
  if (form.action === "reason") return { decision: "reject", reason: String(values.text) };
  if (form.action === "edit") {
    const changed = Object.entries(values).filter(
      ([name, value]) => canonical(value) !== canonical(ticket.values[name]),
    );
    if (changed.length > 0) return { decision: "edit", edits: Object.fromEntries(changed) };
    throw invalid(form.entries.slice(0, 1).map((entry) => [entry, "Nothing has changed. Give a new value."]));
  }
  const proposed = isObject(ticket.payload) ? ticket.payload : {};
  const answer = propertiesOf(answerSchema(ticket)) ? { ...proposed, ...values } : values.answer;
  return { decision: ticket.kind === "confirmation" ? "approve" : "answer", answer };
}

/** What is wrong with each entry, by its position, in words that can stand alone. */
export function problemsAt({ entries }: Form, { fields = {} }: Refusal): [index: number, problem: string][] {
  return entries.flatMap(({ name, label }, index) => {
    const problem = Object.hasOwn(fields, name) && fields[name];
    // Some problems are the end of a sentence about the field: "must be at least 1".
    return problem ? [[index, /^[a-z]/.test(problem) ? `${label} ${problem}` : problem]] : [];
  });
}

/** The same as one text, where a form has no place for a problem beside its entry. */
export function describeProblems(form: Form, refusal: Refusal): string {
  const lines = problemsAt(form, refusal).map(([index, problem]) => {
    const label = form.entries[index]?.label ?? "";
    return form.entries.length === 1 || problem.includes(label) ? problem : `${label}: ${problem}`;
  });
  return lines.join("\n") || refusal.text;
}

/** One message as a form's values: `Label: value` on each line, or bare values in the form's order. */
export function splitTyped({ entries, action }: Form, text: string): Record<string, string> {
  const [first] = entries;
  if (!first) return {};
  if (entries.length === 1 && action !== "edit" && first.schema.type === "string") {
    return { [first.name]: text };
  }
  const lines = text.split(/\r?\n/).filter((line) => line.trim());
  const values: Record<string, string> = {};
  let current: FormEntry | undefined;
  for (const line of lines) {
    const named = namedEntry(entries, line);
    if (named) values[named.entry.name] = named.rest;
    else if (current) values[current.name] += `\n${line}`;
    else break;
    current = named?.entry ?? current;
  }
  if (current) return values;
  if (entries.length === 1) return { [first.name]: text };
  if (lines.length === entries.length && !lines.some((line) => namedEntry(entries, line))) {
    return Object.fromEntries(entries.map((entry, index) => [entry.name, lines[index] ?? ""]));
  }
  const example = `${first.label}: ${first.value ?? "…"}`;
  throw invalid([[first, `Put each value on its own line, after its name, such as "${example}".`]], false);
}

/** The entry that a line such as `Amount: 150` names. */
export function namedEntry<E extends Pick<FormEntry, "name" | "label">>(
  entries: E[],
  line: string,
): { entry: E; rest: string } | undefined {
  const cut = line.search(/[:=：]/);
  const word = plain(line.slice(0, Math.max(cut, 0)));
  const entry = entries.find(({ name, label }) => word === plain(name) || word === plain(label));
  return entry && { entry, rest: line.slice(cut + 1).trim() };
}

function plain(name: string): string {
  return name.toLowerCase().replaceAll("_", " ").trim();
}

function editEntries({ form, fields }: Card): FormEntry[] {
  return Object.entries(form.editable).map(([name, rule]) => {
    const entry = entryFor(name, form.fields[name] ?? schemaOf(form.values[name]), form.values[name], false);
    const label = fields.find((field) => field.name === name)?.label ?? entry.label;
    return { ...entry, label, hint: rule === "lower" ? "Can only be lowered." : entry.hint };
  });
}

function answerSchema({ schema, choices, payload }: Ticket): JsonSchema {
  if (choices) return { type: "string", enum: choices.map((choice) => choice.id) };
  return schema ?? schemaOf(payload);
}

function answerEntries(ticket: Ticket): FormEntry[] {
  const schema = answerSchema(ticket);
  const properties = propertiesOf(schema);
  if (!properties) return [entryFor("answer", schema, ticket.payload, true)];
  const proposed = isObject(ticket.payload) ? ticket.payload : {};
  const required = Array.isArray(schema.required) ? schema.required : [];
  return Object.entries(properties).map(([name, property]) => {
    const own = isObject(property) ? property : {};
    const value = proposed[name] ?? own.default;
    return entryFor(name, own, value, required.includes(name) && value === undefined);
  });
}

function propertiesOf({ properties }: JsonSchema): JsonObject | undefined {
  return isObject(properties) && Object.keys(properties).length > 0 ? properties : undefined;
}

/** Where a tool gave an example and no schema, the example's own shape is the schema. */
function schemaOf(example: Json | undefined): JsonSchema {
  if (example === undefined || example === null) return { type: "string" };
  if (!isObject(example)) return { type: Array.isArray(example) ? "array" : typeof example };
  const properties = Object.entries(example).map(([name, value]) => [name, schemaOf(value)]);
  return { type: "object", properties: Object.fromEntries(properties) };
}

function entryFor(name: string, schema: JsonSchema, value: Json | undefined, required: boolean): FormEntry {
  const options = Array.isArray(schema.enum) ? schema.enum.map(asTyped) : undefined;
  return {
    name,
    label: typeof schema.title === "string" ? schema.title : humanize(name),
    schema,
    required,
    value: value === undefined || value === null ? undefined : asTyped(value),
    hint: typeof schema.description === "string" ? schema.description : undefined,
    options: schema.type === "boolean" ? ["yes", "no"] : options,
  };
}

function asTyped(value: Json): string {
  if (typeof value === "boolean") return value ? "yes" : "no";
  return spelt(value);
}

function readEntries(
  entries: FormEntry[],
  typed: Record<string, string>,
  when: When,
  currency: Json | undefined,
): JsonObject {
  const values: JsonObject = {};
  const problems: [FormEntry, string][] = [];
  for (const entry of entries) {
    const text = typed[entry.name]?.trim();
    if (!text) {
      if (entry.required) problems.push([entry, "This needs an answer."]);
      continue;
    }
    // A value that was left as offered must not be read again: 1.234 could come back as 1234.
    if (text === entry.value && entry.schema.type === "number") {
      values[entry.name] = Number(text);
      continue;
    }
    const read = readTyped(entry.schema, text, when);
    const foreign =
      typeof currency === "string" &&
      read.currencies?.length &&
      !read.currencies.includes(currency.toUpperCase());
    if (!read.ok) problems.push([entry, read.question]);
    else if (foreign)
      problems.push([entry, `This request is in ${currency}. Give the amount in ${currency}.`]);
    else values[entry.name] = read.value;
  }
  if (problems.length > 0) throw invalid(problems, entries.length > 1);
  return values;
}

function invalid(problems: [FormEntry, string][], labelled = false): CountersignError {
  const message = problems.map(([entry, why]) => (labelled ? `${entry.label}: ${why}` : why)).join("\n");
  const fields = Object.fromEntries(problems.map(([entry, why]) => [entry.name, why]));
  return new CountersignError("invalid", "invalid_answer", message, fields);
}
