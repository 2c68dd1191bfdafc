import type { Fields, JsonSchema } from "../flow/types.js";
import type { Json, JsonObject } from "../json.js";
import { humanize } from "../text/humanize.js";
import { oneLine, visible } from "../text/visible.js";
import { ANYONE, type CardField, type Ticket } from "./types.js";

const formats = new Map<string, Intl.NumberFormat | Intl.DateTimeFormat>();

/** Making one costs far more than using it. There are only so many currencies and zones. */
function cached<F extends Intl.NumberFormat | Intl.DateTimeFormat>(key: string, make: () => F): F {
  if (!formats.has(key)) formats.set(key, make());
  return formats.get(key) as F;
}

/** Never rounds: the approver sees the very number that will run. */
export function formatMoney(amount: number, currency: Json | undefined): string {
  const code =
    typeof currency === "string" && /^[A-Za-z]{3}$/.test(currency) ? currency.toUpperCase() : undefined;
  const style = code ? ({ style: "currency", currency: code } as const) : { minimumFractionDigits: 2 };
  return cached(
    `money:${code}`,
    () => new Intl.NumberFormat("en-US", { ...style, maximumFractionDigits: 20 }),
  ).format(amount);
}

const DAY = { weekday: "short", day: "numeric", month: "short", year: "numeric" } as const;

export function formatTime(ms: number, timeZone: string): string {
  const options = { ...DAY, hour: "2-digit", minute: "2-digit", timeZoneName: "short", timeZone } as const;
  return cached(`time:${timeZone}`, () => new Intl.DateTimeFormat("en-GB", options)).format(ms);
}

function formatDate(iso: string): string {
  return cached("date", () => new Intl.DateTimeFormat("en-GB", { ...DAY, timeZone: "UTC" })).format(
    Date.parse(iso),
  );
}

export function isMoney(name: string, schema: JsonSchema | undefined, values: JsonObject): boolean {
  return (
    typeof values[name] === "number" &&
    (schema?.format === "money" || (name === "amount" && "currency" in values))
  );
}

const BULLET = "• ";

/** An item's further lines are indented, so that one item cannot pass for two. */
function formatList(items: string[]): string {
  return items.map((item) => BULLET + (item || "(none)").replaceAll("\n", "\n  ")).join("\n");
}

const isList = (value: string): boolean => value.startsWith(BULLET);

/** What stands between a label and its formatted value: a list starts on a line of its own. */
export const gapBefore = (value: string): string => (isList(value) ? "\n" : " ");

/** A formatted value as part of a sentence, where a list has commas. */
export function inSentence(value: string): string {
  return isList(value) ? value.slice(BULLET.length).replaceAll(`\n${BULLET}`, ", ") : value;
}

function formatValue(
  name: string,
  value: Json,
  schema: JsonSchema | undefined,
  values: JsonObject,
  timeZone: string,
): string {
  if (typeof value === "number" && isMoney(name, schema, values)) return formatMoney(value, values.currency);
  if (typeof value === "boolean") return value ? "Yes" : "No";
  if (value === null || value === "") return "(none)";
  if (Array.isArray(value) && value.every((item) => typeof item === "string"))
    return formatList(value) || "(none)";
  if (typeof value === "object")
    return JSON.stringify(value, null, JSON.stringify(value).length > 60 ? 2 : undefined);
  const isTime = typeof value === "string" && !Number.isNaN(Date.parse(value));
  if (isTime && schema?.format === "date") return formatDate(value);
  return isTime && schema?.format === "date-time" ? formatTime(Date.parse(value), timeZone) : String(value);
}

/** Every value, labelled and formatted. `original` holds those from before an edit. */
export function formatFields(
  values: JsonObject,
  fields: Fields | undefined,
  timeZone: string,
  original: JsonObject = {},
): CardField[] {
  return Object.entries(values).map(([name, value]) => {
    const schema = fields && Object.hasOwn(fields, name) ? fields[name] : undefined;
    const show = (v: Json, among: JsonObject): string =>
      visible(formatValue(name, v, schema, among, timeZone));
    const label = oneLine(typeof schema?.title === "string" ? schema.title : humanize(name));
    const field = { name, label, value: show(value, values) };
    return Object.hasOwn(original, name)
      ? { ...field, was: show(original[name] as Json, { ...values, ...original }) }
      : field;
  });
}

const isEmptyList = (value: Json | undefined): boolean => Array.isArray(value) && value.length === 0;

/** The values that were given, in one line. A bare number, a yes or a no says nothing without its label. */
export function valuesLine(fields: CardField[], values: JsonObject): string {
  return fields
    .filter(({ name }) => values[name] !== "" && values[name] !== null && !isEmptyList(values[name]))
    .map(({ name, label, value }) => {
      const given = values[name];
      const bare = typeof given === "boolean" || (typeof given === "number" && value === String(given));
      return bare ? `${label.toLowerCase()} ${value}` : inSentence(value);
    })
    .join(", ");
}

export function nameOn(ticket: Pick<Ticket, "names">, id: string): string {
  if (id === ANYONE) return "an approver";
  return oneLine(Object.hasOwn(ticket.names, id) ? (ticket.names[id] as string) : id);
}

const MOST_NAMES = 5;

export function namesOn(ticket: Pick<Ticket, "names">, ids: string[], word: "and" | "or" = "and"): string {
  const names = ids
    .slice(0, ids.length > MOST_NAMES ? MOST_NAMES - 1 : MOST_NAMES)
    .map((id) => nameOn(ticket, id));
  if (names.length < ids.length) names.push(`${ids.length - names.length} others`);
  return names.length > 1
    ? `${names.slice(0, -1).join(", ")} ${word} ${names.at(-1)}`
    : (names[0] ?? "nobody");
}

/** "A or B" while any one of them will do. A `reader` who is among them comes first, as "you". */
export function awaited(
  ticket: Pick<Ticket, "needed" | "votes" | "waitingOn" | "names">,
  reader?: string,
): string {
  if (reader !== undefined && ticket.waitingOn.includes(reader)) {
    const waitingOn = [...new Set([reader, ...ticket.waitingOn])];
    return awaited({ ...ticket, waitingOn, names: { ...ticket.names, [reader]: "you" } });
  }
  const missing = ticket.needed - ticket.votes.length;
  if (ticket.waitingOn.includes(ANYONE)) return missing > 1 ? `${missing} approvers` : "an approver";
  if (missing >= ticket.waitingOn.length) return namesOn(ticket, ticket.waitingOn);
  return missing > 1
    ? `${missing} of ${namesOn(ticket, ticket.waitingOn)}`
    : namesOn(ticket, ticket.waitingOn, "or");
}
