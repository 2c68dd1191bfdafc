import { buffer } from "node:stream/consumers";
import { messageOf } from "../errors.js";
import type { Fields, JsonSchema } from "../flow/types.js";
import { isObject, type Json, type JsonObject } from "../json.js";
import { LIMITS } from "../limits.js";
import { decodeText, readTextFile } from "../text/decode.js";
import { quoted } from "../text/near.js";
import type { Cli } from "./cli.js";
import { badUsage } from "./exit.js";

// Values as they are typed on a command line. Their ranges are the API's to check.

export async function readStdin({ io }: Cli): Promise<string> {
  return decodeText(await buffer(io.stdin), "Standard input", LIMITS.bodyBytes);
}

/** JSON.parse would round a long id, and turn 1e999 into Infinity, which is sent as null. */
function parseExactly(text: string): Json {
  return JSON.parse(text, (_key, value) => {
    if (typeof value !== "number" || Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
    throw new Error("A number has too many digits to be exact. Make it text");
  });
}

/** What follows "is not valid JSON". The parser gives an offset, or else quotes some lines. */
function faultIn(text: string, error: unknown): string {
  const message = messageOf(error);
  const offset = / at position (\d+)/.exec(message)?.[1];
  const line = offset && text.includes("\n") && text.slice(0, Number(offset)).split("\n").length;
  const why = message.replace(/( in JSON)? at position .*| is not valid JSON$/s, "").replace(/\s+/g, " ");
  return `${line ? ` at line ${line}` : ""}. ${why.slice(0, 200)}.`;
}

export function exactJsonIn(text: string): Json | undefined {
  try {
    return parseExactly(text);
  } catch {
    return undefined;
  }
}

/** `given` is JSON, `@file`, or `@-` for standard input. `what` names it in a refusal. */
export async function readJson(cli: Cli, given: string, what: string): Promise<Json> {
  const file = given.startsWith("@") ? given.slice(1) : undefined;
  const text = !file ? given : await (file === "-" ? readStdin(cli) : readTextFile(file, LIMITS.bodyBytes));
  const name = file && file !== "-" ? file : what;
  if (text.trim() === "") badUsage(`${name} is empty. Give it JSON, such as {"amount": 200}.`);
  try {
    return parseExactly(text);
  } catch (error) {
    const fix = file ? "" : ` Put it in single quotes, as in '{"amount": 200}', or in a file: @values.json.`;
    return badUsage(`${name} is not valid JSON${faultIn(text, error)}${fix}`);
  }
}

export async function readObject(cli: Cli, given: string | undefined, what: string): Promise<JsonObject> {
  const value = given === undefined ? {} : await readJson(cli, given, what);
  return isObject(value) ? value : badUsage(`${what} must be a JSON object, such as {"amount": 200}.`);
}

/** Text stays as typed where the schema wants text. Otherwise JSON comes first, then "yes", "1,200" or "next Monday". */
export async function readValue(schema: JsonSchema, text: string, timeZone: string): Promise<Json> {
  const types = [schema.type ?? []].flat();
  const isDate = schema.format === "date" || schema.format === "date-time";
  if (types.includes("string") && !isDate && !schema.enum) return text;
  if (Array.isArray(schema.enum) && schema.enum.includes(text)) return text;
  // As JSON, 1.200 is 1.2. As money, it is 1200 in much of the world.
  const json = schema.format === "money" ? undefined : exactJsonIn(text);
  const fits = types.includes("array") ? Array.isArray(json) : !types.includes("string");
  if (json !== undefined && fits) return json;

  const { readTyped } = await import("../text/typed.js");
  const read = readTyped(schema, text, { now: Date.now(), timeZone });
  if (!read.ok) return badUsage(read.question);
  // Dropping the sign would turn €50 into 50 of whatever the flow assumes.
  return read.currencies?.length
    ? badUsage(`Give ${quoted(text)} as a number alone, without its currency.`)
    : read.value;
}

/** Each of `pairs` is `name=value`, read by that field's type. */
export async function readPairs(
  pairs: string[] = [],
  fields: Fields = {},
  timeZone: string,
): Promise<JsonObject> {
  const values = new Map<string, Json>();
  for (const pair of pairs) {
    const [, name, text = ""] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (!name) return badUsage(`${quoted(pair)} must be name=value, such as amount=200.`);
    const schema = (Object.hasOwn(fields, name) && fields[name]) || {};
    values.set(
      name,
      await readValue(schema, text, timeZone).catch((error) => badUsage(`${name}: ${messageOf(error)}`)),
    );
  }
  return Object.fromEntries(values);
}
