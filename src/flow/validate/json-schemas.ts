import { isObject, type Json, spelt } from "../../json.js";
import { nearest, quoted, suggest } from "../../text/near.js";
import { compileRegex } from "../../text/regex.js";
import type { Path } from "../problems.js";
import type { Fields, JsonSchema } from "../types.js";
import { FORMATS, validatorOf } from "../validator.js";
import { fieldsSchema, mismatchesOf } from "../values.js";
import type { Report } from "./report.js";

const TYPES = ["string", "number", "integer", "boolean", "array", "object", "null"];

/** Keywords that hold a schema or a list of them, then those that hold a map of them. */
const NESTED =
  "items prefixItems contains additionalProperties propertyNames unevaluatedItems unevaluatedProperties allOf anyOf oneOf not if then else".split(
    " ",
  );
const NAMED = "properties patternProperties dependentSchemas $defs definitions".split(" ");
const NUMERIC =
  "minimum maximum exclusiveMinimum exclusiveMaximum multipleOf minLength maxLength minItems maxItems minContains maxContains minProperties maxProperties".split(
    " ",
  );
const KEYWORDS = [
  ..."type title description default examples enum const format pattern required uniqueItems".split(" "),
  ...NUMERIC,
  ...NESTED,
  ...NAMED,
  ..."dependentRequired dependencies nullable deprecated readOnly writeOnly contentMediaType contentEncoding".split(
    " ",
  ),
  ..."$schema $id $ref $anchor $comment".split(" "),
];

function checkKeyword(keyword: string, value: Json, path: Path, report: Report): void {
  const wrong = (message: string): void => report.error(path, "invalid_schema", message);
  if (NESTED.includes(keyword)) {
    if (!Array.isArray(value)) checkKeywords(value, path, report);
    else for (const [i, item] of value.entries()) checkKeywords(item, [...path, i], report);
  } else if (NAMED.includes(keyword) && isObject(value)) {
    for (const [name, item] of Object.entries(value)) checkKeywords(item, [...path, name], report);
  } else if (keyword === "type") {
    for (const type of [value].flat().filter((name) => !TYPES.includes(name as string))) {
      const name = spelt(type);
      wrong(
        `${quoted(name)} is not a type. ${type === null ? 'Put "null" in quotes.' : suggest(name, TYPES)}`,
      );
    }
  } else if (keyword === "format" && typeof value === "string" && !Object.hasOwn(FORMATS, value)) {
    report.warn(
      path,
      "unknown_format",
      `The format ${quoted(value)} is not checked. ${suggest(value, Object.keys(FORMATS))}`,
    );
  } else if (keyword === "pattern" && typeof value === "string")
    report.attempt(path, () => compileRegex(value));
  else if (keyword === "required" && !Array.isArray(value)) {
    wrong(
      "Remove this: a field is required unless it has a default. For an optional one, write default: null.",
    );
  } else if (NUMERIC.includes(keyword) && typeof value !== "number")
    wrong(`"${keyword}" must be a plain number, such as 100.`);
  else if (!KEYWORDS.includes(keyword) && !keyword.startsWith("x-")) {
    // JSON Schema ignores what it does not know, so a misspelt `maximum` would lift the cap.
    let fix = suggest(keyword, KEYWORDS);
    if (/\s/.test(keyword)) fix = "Inside { }, put text that holds a comma in quotes.";
    else if (isObject(value) && "type" in value && nearest(keyword, NESTED).length === 0)
      fix = "For a field, write type: object, and put it under properties.";
    report.error(path, "unknown_key", `Unknown key ${quoted(keyword)}. ${fix}`);
  }
}

function checkKeywords(schema: Json, path: Path, report: Report): void {
  if (typeof schema === "boolean") return;
  if (!isObject(schema))
    report.error(path, "invalid_schema", "This must be a JSON Schema, such as { type: string }.");
  else
    for (const [keyword, value] of Object.entries(schema))
      checkKeyword(keyword, value, [...path, keyword], report);
}

/** Runs `check`, and tells whether it found no error. */
function passes(report: Report, check: () => void): boolean {
  const before = report.problems.length;
  check();
  return report.problems.slice(before).every(({ severity }) => severity !== "error");
}

export function checkSchema(schema: JsonSchema, path: Path, report: Report): void {
  if (passes(report, () => checkKeywords(schema, path, report)))
    report.attempt(path, () => validatorOf(schema));
}

export function checkFieldSchemas(fields: Fields, path: Path, report: Report): void {
  const sound = Object.entries(fields).filter(([name, schema]) =>
    passes(report, () => {
      // ajv leaves a property of this name unchecked.
      if (name === "" || name === "__proto__")
        report.error([...path, name], "invalid_schema", `A field cannot be named "${name}". Rename it.`);
      checkKeywords(schema, [...path, name], report);
    }),
  );
  const schema = fieldsSchema(Object.fromEntries(sound));
  for (const { path: at, keyword, message } of report.attempt(path, () =>
    mismatchesOf(schema, {}, Infinity),
  ) ?? []) {
    const [name = "", ...inner] = at;
    if ((keyword === "required" && inner.length === 0) || (fields[name]?.default ?? null) === null) continue;
    report.error([...path, name, "default"], "invalid_schema", `The default of ${at.join(".")} ${message}.`);
  }
}
