import type { ErrorObject } from "ajv";
import { CountersignError } from "../errors.js";
import { isObject, type Json, type JsonObject, nestsDeeperThan, spelt, toJson } from "../json.js";
import { LIMITS } from "../limits.js";
import { counted } from "../text/humanize.js";
import { nearest } from "../text/near.js";
import type { Fields, JsonSchema } from "./types.js";
import { validatorOf } from "./validator.js";

export interface Checking {
  /** What is checked, to follow "Invalid": `inputs for expense`. */
  what: string;
  code: string;
}

/** One thing wrong with a value. `message` follows the name of the place: "must be a number". */
export interface Mismatch {
  path: string[];
  keyword: string;
  message: string;
}

const MOST_MISMATCHES = 20;

export const TYPE_NAMES: Record<string, string> = {
  string: "text",
  number: "a number",
  integer: "a whole number",
  boolean: "true or false",
  array: "a list",
  object: "a map",
};

const FORMAT_EXAMPLES: Record<string, string> = {
  date: "a date, such as 2027-03-01",
  "date-time": "a date and time with its zone, such as 2027-03-01T09:00:00Z",
  time: "a time with its zone, such as 09:00:00Z",
  email: "an email address",
  uri: "a full address, such as https://example.com",
  url: "a web address, such as https://example.com",
};

const COMPARISONS: Record<string, string> = {
  ">": "more than",
  ">=": "at least",
  "<": "less than",
  "<=": "at most",
};

export function kindName(value: unknown): string {
  if (value === null || typeof value === "number" || typeof value === "boolean") return String(value);
  return TYPE_NAMES[Array.isArray(value) ? "array" : typeof value] ?? "nothing";
}

// Text is never repeated in a message: it may hold a secret.
function describe({ keyword, params, data, parentSchema, message }: ErrorObject): string {
  switch (keyword) {
    case "required":
      return "is required";
    case "additionalProperties": {
      const known = Object.keys(parentSchema?.properties ?? {});
      const [near] = nearest(params.additionalProperty, known);
      if (near) return `is not known (did you mean ${near}?)`;
      return `is not known (${known.length > 0 ? `use ${known.slice(0, 30).join(", ")}` : "none are taken"})`;
    }
    case "type":
      return `must be ${[params.type]
        .flat()
        .map((type) => TYPE_NAMES[type] ?? type)
        .join(" or ")}, not ${kindName(data)}`;
    case "minimum":
    case "maximum":
    case "exclusiveMinimum":
    case "exclusiveMaximum":
      return `must be ${COMPARISONS[params.comparison]} ${params.limit}`;
    case "multipleOf":
      return params.multipleOf === 0.01
        ? "must have at most 2 decimals"
        : `must be a multiple of ${params.multipleOf}`;
    case "minLength":
      return params.limit === 1
        ? "must not be empty"
        : `must have at least ${counted(params.limit, "character")}`;
    case "maxLength":
      return `must have at most ${counted(params.limit, "character")}`;
    case "minItems":
      return `must have at least ${counted(params.limit, "item")}`;
    case "maxItems":
      return `must have at most ${counted(params.limit, "item")}`;
    case "uniqueItems":
      return "must not hold the same item twice";
    case "enum":
      return `must be one of: ${params.allowedValues.slice(0, 30).map(spelt).join(", ")}`;
    case "const":
      return `must be ${spelt(params.allowedValue)}`;
    case "format":
      return `must be ${FORMAT_EXAMPLES[params.format] ?? `a valid ${params.format}`}`;
    case "pattern": {
      const example = parentSchema?.examples?.[0] ?? parentSchema?.default;
      const like = example ? `look like ${spelt(example)}, and ` : "";
      return `must ${like}match the pattern ${params.pattern}`;
    }
    case "anyOf":
    case "oneOf":
      return "must fit one of its allowed forms";
    default:
      return message ?? "is not valid";
  }
}

function mismatchOf(error: ErrorObject): Mismatch {
  const path = error.instancePath
    .split("/")
    .slice(1)
    .map((key) => key.replaceAll("~1", "/").replaceAll("~0", "~"));
  const named = error.params.missingProperty ?? error.params.additionalProperty;
  return {
    path: named === undefined ? path : [...path, named],
    keyword: error.keyword,
    message: describe(error),
  };
}

/** What is wrong with a value. The schema's defaults are written into it. */
export function mismatchesOf(schema: JsonSchema, value: Json, most = MOST_MISMATCHES): Mismatch[] {
  const validate = validatorOf(schema);
  try {
    if (validate(value)) return [];
  } catch {
    // ajv's comparison for `enum` and `const` calls a key named `valueOf` or `toString`.
    return [{ path: [], keyword: "const", message: "does not fit its schema" }];
  }
  const errors = validate.errors ?? [];
  validate.errors = null;
  const telling = errors.filter(
    ({ keyword, schemaPath }) => keyword !== "if" && !/\/(any|one)Of\/\d/.test(schemaPath),
  );
  return (telling.length > 0 ? telling : errors).slice(0, most).map(mismatchOf);
}

function refuse({ what, code }: Checking, mismatches: Omit<Mismatch, "keyword">[]): never {
  const sentences = new Set<string>();
  const fields = new Map<string, string>();
  for (const { path, message } of mismatches) {
    const [field, ...inner] = path.map((key) => key.slice(0, 80));
    sentences.add(`${field === undefined ? "it" : [field, ...inner].join(".")} ${message}`);
    if (field !== undefined && !fields.has(field)) fields.set(field, `${inner.join(".")} ${message}`.trim());
  }
  const message = `Invalid ${what}: ${[...sentences].join("; ")}.`;
  throw new CountersignError("invalid", code, message, Object.fromEntries(fields));
}

function copyOf(value: unknown, checking: Checking): Json {
  if (nestsDeeperThan(value, LIMITS.bodyNesting)) {
    refuse(checking, [{ path: [], message: `is nested deeper than the limit of ${LIMITS.bodyNesting}` }]);
  }
  try {
    return toJson(value);
  } catch {
    refuse(checking, [{ path: [], message: "must be plain JSON" }]);
  }
}

/** A copy of the value with the schema's defaults. Throws 422, with `fields`. */
export function checkValue(schema: JsonSchema, value: unknown, checking: Checking): Json {
  const copy = copyOf(value, checking);
  const mismatches = mismatchesOf(schema, copy);
  return mismatches.length > 0 ? refuse(checking, mismatches) : copy;
}

/** The schema of an object with these fields. Each is required unless it has a default. */
export function fieldsSchema(fields: Fields | undefined, additional = false): JsonSchema {
  const properties = fields ?? {};
  const required = Object.keys(properties).filter((name) => properties[name]?.default === undefined);
  return { type: "object", properties, required, additionalProperties: additional };
}

const NO_FIELDS: Fields = {};
const schemas = { open: new WeakMap<Fields, JsonSchema>(), closed: new WeakMap<Fields, JsonSchema>() };

/** A copy with defaults, in the order of `fields`. Throws 422, with `fields`. */
export function checkFields(
  declared: Fields | undefined,
  value: unknown,
  checking: Checking & { additional?: boolean },
): JsonObject {
  const fields = declared ?? NO_FIELDS;
  const cache = checking.additional ? schemas.open : schemas.closed;
  const schema = cache.get(fields) ?? fieldsSchema(fields, checking.additional);
  cache.set(fields, schema);

  const given = copyOf(value ?? {}, checking);
  if (!isObject(given)) refuse(checking, mismatchesOf(schema, given));
  const defaults = Object.entries(fields).map(([name, field]) => [
    name,
    field.default && structuredClone(field.default),
  ]);
  const copy: JsonObject = { ...Object.fromEntries(defaults), ...given };
  // `default: null` is how a field is made optional, whatever its type.
  const unset = (name = ""): boolean => copy[name] === null && fields[name]?.default === null;
  const most = MOST_MISMATCHES + defaults.length * 3;
  const mismatches = mismatchesOf(schema, copy, most).filter(({ path }) => !unset(path[0]));
  return mismatches.length > 0 ? refuse(checking, mismatches.slice(0, MOST_MISMATCHES)) : copy;
}
