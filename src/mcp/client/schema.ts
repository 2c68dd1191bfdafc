import type { Tool } from "@modelcontextprotocol/sdk/types.js";
import type { JsonSchema } from "../../flow/types.js";
import { validatorOf } from "../../flow/validator.js";
import { isObject, type Json, type JsonObject } from "../../json.js";
import { compileRegex } from "../../text/regex.js";

const HOLDS_SCHEMAS =
  /^(items|prefixItems|contains|(any|one|all)Of|not|if|then|else|additionalProperties|propertyNames)$/;
const NAMES_SCHEMAS = /^(properties|patternProperties|dependentSchemas|\$defs|definitions)$/;

function works(attempt: () => unknown): boolean {
  try {
    attempt();
    return true;
  } catch {
    return false;
  }
}

/**
 * Defaults are left for the server to apply: filled in here, a call's arguments would depend on whether
 * the server was up, and could differ from the approved ones. So are patterns that need backtracking.
 */
function loosened(schema: Json): Json {
  if (Array.isArray(schema)) return schema.map(loosened);
  if (!isObject(schema)) return schema;
  const { default: fallback, ...copy } = schema;
  if (fallback !== undefined)
    copy.description = `${copy.description ?? ""} (default: ${JSON.stringify(fallback)})`.trim();
  if ("pattern" in copy && !works(() => compileRegex(String(copy.pattern)))) delete copy.pattern;
  for (const [key, value] of Object.entries(copy)) {
    if (HOLDS_SCHEMAS.test(key)) copy[key] = loosened(value);
    else if (NAMES_SCHEMAS.test(key) && isObject(value))
      copy[key] = Object.fromEntries(Object.entries(value).map(([name, inner]) => [name, loosened(inner)]));
  }
  return copy;
}

const schemas = new WeakMap<Tool, JsonSchema>();

/** What a tool's arguments are checked against. Where its schema cannot be used, the server alone judges them. */
export function inputSchemaOf(tool: Tool): JsonSchema {
  let schema = schemas.get(tool);
  if (!schema) {
    const own = loosened(tool.inputSchema as JsonObject) as JsonSchema;
    const names = Object.keys(own.properties ?? {}).map((name) => [name, {}]);
    schema = works(() => validatorOf(own)) ? own : { type: "object", properties: Object.fromEntries(names) };
    schemas.set(tool, schema);
  }
  return schema;
}
