import { createHash, createHmac, randomUUID } from "node:crypto";
import type { InlineAction, InlineContext } from "../engine/action.js";
import { evaluateWith, textOf } from "../flow/expression.js";
import type { Fields, JsonSchema } from "../flow/types.js";
import { mismatchesOf } from "../flow/values.js";
import { canonical, isObject, type Json, type JsonObject, toJson } from "../json.js";
import { compileRegex } from "../text/regex.js";
import { ANY, MAP, NAME, params, refusal, refuseSplicing, TEXT } from "./params.js";

const ALGORITHM = { algorithm: { enum: ["sha256", "sha384", "sha512", "sha1", "md5"], default: "sha256" } };

type Hashing = { data: Json; key: string; algorithm: string };

function shown(value: Json): string {
  const text = JSON.stringify(value);
  // A value is never cut: half of a secret would not be recognised and masked.
  return text.length > 200 ? `a value of ${text.length} characters` : text;
}

function contains(haystack: Json, needle: Json): boolean {
  if (Array.isArray(haystack)) return haystack.map(canonical).includes(canonical(needle));
  if (isObject(haystack)) return Object.hasOwn(haystack, textOf(needle));
  return textOf(haystack).includes(textOf(needle));
}

/** `check` gives what is wrong, or what to add to the output. */
function assertion<Input extends JsonObject>(
  name: string,
  description: string,
  required: Fields,
  check: (input: Input) => string | JsonObject,
): InlineAction {
  return {
    name,
    description,
    effect: "pure",
    input: params(required, { message: TEXT }),
    run(input: Input) {
      const result = check(input);
      if (typeof result === "string") throw refusal("assertion_failed", String(input.message || result));
      return { pass: true, ...result };
    },
  };
}

export const dataActions: InlineAction[] = [
  {
    name: "crypto.hash",
    description: "Hash text, giving hex.",
    effect: "pure",
    input: params({ data: ANY }, ALGORITHM),
    run: ({ data, algorithm }: Hashing) => ({
      hash: createHash(algorithm).update(textOf(data)).digest("hex"),
      algorithm,
    }),
  },
  {
    name: "crypto.hmac",
    description: "Sign text with a key, giving hex.",
    effect: "pure",
    input: params({ data: ANY, key: NAME }, ALGORITHM),
    run: ({ data, key, algorithm }: Hashing) => ({
      hmac: createHmac(algorithm, key).update(textOf(data)).digest("hex"),
      algorithm,
    }),
  },
  {
    name: "crypto.uuid",
    description: "Make a random UUID.",
    effect: "pure",
    input: params({}),
    run: () => ({ uuid: randomUUID() }),
  },
  assertion(
    "assert.equals",
    "Fail unless two values are equal.",
    { expected: ANY, actual: ANY },
    ({ expected, actual }: { expected: Json; actual: Json }) =>
      canonical(expected) === canonical(actual)
        ? {}
        : `Expected ${shown(expected)}, but got ${shown(actual)}.`,
  ),
  assertion(
    "assert.contains",
    "Fail unless a text holds a piece, a list an item, or a map a key.",
    { haystack: { type: ["string", "array", "object"] }, needle: ANY },
    ({ haystack, needle }: { haystack: Json; needle: Json }) =>
      contains(haystack, needle) ? {} : `Did not find ${shown(needle)} in ${shown(haystack)}.`,
  ),
  assertion(
    "assert.matches",
    "Fail unless a text matches a regular expression.",
    { value: ANY, pattern: TEXT },
    ({ value, pattern }: { value: Json; pattern: string }) => {
      const [matches] = compileRegex(pattern).find(textOf(value)) ?? [];
      return matches === undefined ? `Nothing in ${shown(value)} matches ${pattern}.` : { matches };
    },
  ),
  assertion(
    "assert.schema",
    "Fail unless a value fits a JSON Schema.",
    { data: ANY, schema: MAP },
    ({ data, schema }: { data: Json; schema: JsonSchema }) => {
      const faults = mismatchesOf(schema, toJson(data)).map(
        (m) => `${["data", ...m.path].join(".")} ${m.message}`,
      );
      return faults.length === 0 ? {} : `${faults.join("; ")}.`;
    },
  ),
  {
    name: "expr.eval",
    description: "Evaluate a CEL expression over `data`.",
    effect: "pure",
    input: params({ expression: NAME }, { data: ANY }),
    verbatim: ["expression"],
    run({ expression, data = null }: { expression: string; data?: Json }, { parts }: InlineContext) {
      refuseSplicing(parts.expression, "expression", "Pass the value in `data`.");
      return { result: evaluateWith(expression, { ...(isObject(data) ? data : {}), data }) };
    },
  },
];
