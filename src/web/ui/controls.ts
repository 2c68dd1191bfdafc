import type { Fields, JsonSchema } from "../../flow/types.js";
import type { Json, JsonObject } from "../../json.js";
import { readAmount } from "../../text/amounts.js";
import { currenciesOf, pickCurrency } from "../../text/currencies.js";
import { humanize } from "../../text/humanize.js";
import { plain } from "../lib/format.js";

export type ControlKind =
  "line" | "text" | "number" | "date" | "time" | "moment" | "switch" | "choice" | "lines" | "json";

/** One input of a form. An object with `properties` gives a control for each. */
export interface Control {
  path: string[];
  label: string;
  kind: ControlKind;
  required: boolean;
  schema: JsonSchema;
}

export function asObject(value: unknown): JsonObject | undefined {
  return typeof value === "object" && value !== null && !Array.isArray(value)
    ? (value as JsonObject)
    : undefined;
}

export function controlsOf(fields: Fields): Control[] {
  return Object.entries(fields).flatMap(([name, schema]) =>
    expand([name], labelOf(name, schema), schema, !("default" in schema)),
  );
}

function labelOf(name: string, schema: JsonSchema): string {
  return typeof schema.title === "string" ? schema.title : humanize(name);
}

function expand(path: string[], label: string, schema: JsonSchema, required: boolean): Control[] {
  const properties = Object.entries(asObject(schema.properties) ?? {});
  if (!properties.length) return [{ path, label, kind: kindOf(schema), required, schema }];
  const needed = required && Array.isArray(schema.required) ? schema.required : [];
  return properties.flatMap(([name, value]) => {
    const inner = asObject(value) ?? {};
    const own = labelOf(name, inner);
    return expand([...path, name], label ? `${label}: ${own}` : own, inner, needed.includes(name));
  });
}

function kindOf(schema: JsonSchema): ControlKind {
  if (Array.isArray(schema.enum)) return "choice";
  switch (schema.type) {
    case "number":
    case "integer":
      return "number";
    case "boolean":
      return "switch";
    case "array":
      return asObject(schema.items)?.type === "string" ? "lines" : "json";
    case "string":
      if (schema.format === "date") return "date";
      // Not JSON Schema's "time", which has seconds and an offset.
      if (schema.format === "time-of-day") return "time";
      if (schema.format === "date-time") return "moment";
      return Number(schema.maxLength) > 200 ? "text" : "line";
    default:
      return "json";
  }
}

/** A schema for a value that came without one, such as a confirmation's payload. */
export function schemaOf(value: Json | undefined): JsonSchema {
  const members = asObject(value);
  if (members) {
    const properties = Object.entries(members).map(([name, member]) => [name, schemaOf(member)]);
    return { type: "object", properties: Object.fromEntries(properties) };
  }
  return typeof value === "object" || value === undefined ? {} : { type: typeof value };
}

export function optionsOf({ schema }: Control): Json[] {
  return Array.isArray(schema.enum) ? schema.enum : [];
}

export function toText({ kind }: Control, value: Json | undefined): string {
  if (value === undefined || value === null) return "";
  if (kind === "lines" && Array.isArray(value)) return value.join("\n");
  if (kind !== "moment") return plain(value);
  const at = new Date(String(value));
  if (Number.isNaN(at.getTime())) return "";
  return new Date(at.getTime() - at.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

/** "eur", "euros" and "€" as EUR, where the field's default or example shows that it takes such codes. */
export function currencyCode({ schema }: Control, text: string): string {
  const usual = schema.default ?? (Array.isArray(schema.examples) ? schema.examples[0] : undefined);
  const takesCodes = typeof usual === "string" && /^[A-Z]{3}$/.test(usual);
  return (takesCodes && pickCurrency(currenciesOf(text.trim()), usual)) || text.trim();
}

/**
 * The value that was typed, or undefined for none. Throws what to tell the person. The service checks
 * the rest. `currency` is the one that the form's amounts are in.
 */
export function fromText(control: Control, typed: string, currency?: string): Json | undefined {
  const text = typed.trim();
  if (control.kind === "switch") return text === "true";
  if (!text) {
    if (control.required) throw new Error(control.kind === "choice" ? "Choose one." : "Fill this in.");
    return undefined;
  }
  switch (control.kind) {
    case "number":
      return readNumber(text, currency);
    case "moment":
      return new Date(text).toISOString();
    case "choice":
      return optionsOf(control).find((option) => plain(option) === typed);
    case "lines":
      return text.split(/\s*\n\s*/);
    case "json":
      return readJson(text, control.schema);
    default:
      return control.path.at(-1) === "currency" ? currencyCode(control, text) : text;
  }
}

function readNumber(text: string, currency?: string): number {
  const amount = readAmount(text);
  if (!amount.ok) throw new Error(amount.question);
  if (!amount.currencies.length || amount.currencies.includes(currency?.toUpperCase() ?? ""))
    return amount.value;
  // Dropping the sign would turn 50 € into 50 of whatever the currency field says.
  throw new Error(
    currency
      ? `The currency is ${currency}, and this amount is in another. Make the two agree.`
      : "Write the number alone, without a currency.",
  );
}

function readJson(text: string, schema: JsonSchema): Json {
  try {
    return JSON.parse(text);
  } catch (error) {
    if (!schema.type && !/^[[{]/.test(text)) return text;
    throw new Error(`This is not valid JSON: ${(error as Error).message}`);
  }
}
