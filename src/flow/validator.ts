import { Ajv, type Options, type ValidateFunction } from "ajv";
import { Ajv2020 } from "ajv/dist/2020.js";
import { fullFormats } from "ajv-formats/dist/formats.js";
import { CountersignError, messageOf } from "../errors.js";
import { canonical } from "../json.js";
import { memoize } from "../text/memo.js";
import { compileRegex } from "../text/regex.js";
import type { JsonSchema } from "./types.js";

const LONGEST_FORMATTED = 2_048;

/** The patterns behind some formats backtrack, so they never see a long text. */
function bounded(format: unknown): unknown {
  if (format instanceof RegExp)
    return (text: string) => text.length <= LONGEST_FORMATTED && format.test(text);
  return format;
}

export const FORMATS = {
  ...Object.fromEntries(Object.entries(fullFormats).map(([name, format]) => [name, bounded(format)])),
  url: (text: string) => /^https?:\/\/\S+$/i.test(text) && URL.canParse(text),
  // A hint for cards and forms.
  money: true,
} as NonNullable<Options["formats"]>;

// ajv tells patterns apart by their `toString`.
const regExp = Object.assign((pattern: string) => ({ ...compileRegex(pattern), toString: () => pattern }), {
  code: "re2js",
});

const OPTIONS: Options = {
  allErrors: true,
  verbose: true,
  useDefaults: true,
  ownProperties: true,
  strict: false,
  strictNumbers: true,
  logger: false,
  // Compiling the meta-schema would slow every start. ajv still checks each keyword's type.
  meta: false,
  validateSchema: false,
  multipleOfPrecision: 6,
  formats: FORMATS,
  code: { regExp, optimize: false },
};

function compile(text: string): ValidateFunction {
  const { $schema, $async: _, ...schema } = JSON.parse(text);
  // An instance keeps all that it has compiled, so each schema gets its own.
  const ajv = /draft-0/.test(String($schema)) ? new Ajv(OPTIONS) : new Ajv2020(OPTIONS);
  // ajv's own compares every pair of items.
  ajv.removeKeyword("uniqueItems").addKeyword({
    keyword: "uniqueItems",
    type: "array",
    schemaType: "boolean",
    errors: false,
    validate: (wanted: boolean, items: unknown[]) =>
      !wanted || new Set(items.map(canonical)).size === items.length,
  });
  try {
    return ajv.compile(schema);
  } catch (error) {
    const why = messageOf(error).replace(/\.$/, "");
    throw new CountersignError("invalid", "invalid_schema", `The JSON Schema cannot be used: ${why}.`);
  }
}

const byText = memoize(compile, 500_000);
const byIdentity = new WeakMap<JsonSchema, ValidateFunction>();

/** Compiled once, also for an equal schema that comes back from the store. Throws `invalid_schema`. */
export function validatorOf(schema: JsonSchema): ValidateFunction {
  let validator = byIdentity.get(schema);
  if (!validator) {
    validator = byText(JSON.stringify(schema));
    byIdentity.set(schema, validator);
  }
  return validator;
}
