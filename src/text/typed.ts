import { isObject, type Json, type JsonObject, jsonIn, spelt } from "../json.js";
import { readAmount } from "./amounts.js";
import { readDate, readDateTime, type When } from "./dates.js";
import { bare, type Reading, SHORT_VALUE_CHARS } from "./fold.js";
import { quoted } from "./near.js";

/** `currencies` holds the codes that a sign typed with a number may stand for. */
export type Typed = Reading<Json> & { currencies?: string[] };

const YES = /^(y|yes|yes,? please|yeah|yep|sure|ok|okay|true|on|confirm|go ahead)$/i;
const NO = /^(n|no|no,? thanks|nope|false|off)$/i;

const ask = (question: string): Typed => ({ ok: false, question });
const short = (text: string): string => (text.length > SHORT_VALUE_CHARS ? "" : bare(text));
const keyOf = (text: string): string => short(text).toLowerCase().replace(/[_-]/g, " ");

export function readYesNo(text: string): boolean | undefined {
  const word = short(text);
  return YES.test(word) ? true : NO.test(word) ? false : undefined;
}

function readChoice(choices: Json[], text: string): Typed {
  const exact = choices.filter((choice) => spelt(choice) === text.trim());
  const alike = choices.filter((choice) => keyOf(text) !== "" && keyOf(spelt(choice)) === keyOf(text));
  const [value, other] = exact.length > 0 ? exact : alike;
  if (value !== undefined && other === undefined) return { ok: true, value };
  return ask(`${quoted(text)} is not one of the choices: ${choices.map(spelt).join(", ")}.`);
}

function readNumber(text: string, whole: boolean): Typed {
  const read = readAmount(text);
  if (!read.ok || !whole || Number.isInteger(read.value)) return read;
  return { ...ask(`${quoted(text)} is not a whole number. Please give one.`), currencies: read.currencies };
}

/** Phone keyboards curl the quotes. */
const typedJson = (text: string): Json | undefined =>
  jsonIn(text.includes('"') ? text : text.replace(/[\u201c\u201d]/g, '"'));

function readList(items: JsonObject, text: string, when: When): Typed {
  const json = typedJson(text);
  if (Array.isArray(json)) return { ok: true, value: json };
  const value: Json[] = [];
  // Between two digits a comma belongs to the number, as long as something else parts the items.
  const written = text.split(/[;\n]|,(?!\d)|(?<!\d),/).filter((entry) => entry.trim());
  if (written.length === 1 && /^[\d.]+(,[\d.]+)+$/.test(short(text)))
    return ask(`Is ${quoted(text)} one item or several? Put a space after each comma, or leave it out.`);
  for (const item of written) {
    const read = readTyped(items, item, when);
    if (!read.ok) return read;
    value.push(read.value);
  }
  return { ok: true, value };
}

/**
 * What a person typed, as a value of the schema's type, or the question to ask them. It reads only the
 * type: check the value's range and length against the schema afterwards.
 */
export function readTyped(schema: JsonObject, text: string, when: When): Typed {
  if (Array.isArray(schema.enum)) return readChoice(schema.enum, text);
  const type = [schema.type].flat().find((name) => name !== "null");
  switch (type) {
    case "number":
    case "integer":
      return readNumber(text, type === "integer");
    case "boolean": {
      const value = readYesNo(text);
      return value === undefined ? ask("Please answer yes or no.") : { ok: true, value };
    }
    case "array":
      return readList(isObject(schema.items) ? schema.items : {}, text, when);
    case "object": {
      const value = typedJson(text);
      return isObject(value)
        ? { ok: true, value }
        : ask('Please write it as JSON, such as {"name": "value"}.');
    }
    default:
      if (schema.format === "date") return readDate(text, when);
      if (schema.format === "date-time") return readDateTime(text, when);
      return { ok: true, value: text.trim() };
  }
}
