import { ActionError } from "../engine/action.js";
import { parseDuration } from "../flow/duration.js";
import type { Fields, JsonSchema } from "../flow/types.js";
import { type Json, jsonIn } from "../json.js";

/** `setTimeout` fires at once for anything longer. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const ANY: JsonSchema = {};
export const TEXT: JsonSchema = { type: "string" };
export const NAME: JsonSchema = { type: "string", minLength: 1 };
export const MAP: JsonSchema = { type: "object" };
export const SCALAR: JsonSchema = { type: ["string", "number", "boolean"] };

export const flag = (byDefault: boolean): JsonSchema => ({ type: "boolean", default: byDefault });
export const duration = (byDefault: string): JsonSchema => ({ type: "string", default: byDefault });

/** The schema of an action's `with`. Other keys are refused, so a misspelt one is noticed. */
export function params(required: Fields, optional: Fields = {}): JsonSchema {
  return {
    type: "object",
    properties: { ...required, ...optional },
    required: Object.keys(required),
    additionalProperties: false,
  };
}

/** A failure that another attempt cannot mend. */
export function refusal(code: string, message: string): ActionError {
  return new ActionError(code, message, { final: true });
}

export function timerMs(text: string): number {
  return Math.min(parseDuration(text), LONGEST_TIMER_MS);
}

/** The value that the text holds if it is JSON, else the text. */
export function jsonOrText(text: string): Json {
  const value = jsonIn(text);
  return value === undefined ? text : value;
}

/** Refuses a value pasted into the middle of a program, where it could change what the program does. */
export function refuseSplicing(parts: string[] | undefined, name: string, instead: string): void {
  if (!parts || parts.length < 2) return;
  if (parts.length <= 3 && !parts[0]?.trim() && !parts[2]?.trim()) return;
  throw refusal("unsafe_value", `A \${{ }} inside "${name}" would be run as code. ${instead}`);
}
