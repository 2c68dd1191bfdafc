import { evaluateWith } from "../../flow/expression.js";
import type { JsonObject } from "../../json.js";
import { nearest } from "../../text/near.js";
import type { Upstream } from "./upstream.js";

const COMPARISON = /\btool\s*(?:[=!]=\s*(["']).*?\1|in\s*\[.*?\])|(["'])[^"']*\2\s*[=!]=\s*tool\b/gs;

/** The tools that the approval rule names and the server does not have. None until it has answered. */
export function unknownInRule({ settings: { approval }, tools }: Upstream): string[] {
  const compared = approval?.if?.match(COMPARISON) ?? [];
  const named = [...compared.join().matchAll(/(["'])(.*?)\1/g)].map((match) => match[2] as string);
  return tools ? [...new Set(named)].filter((name) => !tools.has(name)) : [];
}

/**
 * Only a plain false lets a call through: a rule that cannot be evaluated asks. So does one that
 * would ask under a misspelling of this tool's name, which must not open the gate.
 */
export function needsApproval(server: Upstream, { tool, args }: { tool: string; args: JsonObject }): boolean {
  const { approval } = server.settings;
  if (!approval) return false;
  const { if: condition = "true" } = approval;
  const misspelt = unknownInRule(server).filter(
    (name) => nearest(name, server.tools?.keys() ?? [])[0] === tool,
  );
  try {
    return [tool, ...misspelt].some((name) => evaluateWith(condition, { tool: name, args }) !== false);
  } catch {
    return true;
  }
}
