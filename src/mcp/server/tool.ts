import type { ServerNotification, ToolAnnotations } from "@modelcontextprotocol/sdk/types.js";
import { z } from "zod";
import type { Planner } from "../../agent/planner/index.js";
import type { Core } from "../../core.js";
import type { Watchers } from "../../engine/watchers.js";
import { CountersignError } from "../../errors.js";
import type { McpCall } from "../../http/mcp.js";
import type { Compactor } from "./compact.js";

export interface Services extends Core {
  planner: Planner;
  watchers: Watchers;
}

/** One call of a tool. */
export interface Call extends Pick<McpCall, "actor" | "signal" | "countRequest"> {
  core: Services;
  compact: Compactor;
  /** Set when the client wants progress. */
  progressToken?: string | number;
  send(notification: ServerNotification): Promise<void>;
}

export interface Tool<Input = unknown, Output extends object = object> {
  name: string;
  description: string;
  annotations: ToolAnnotations;
  input: z.ZodType<Input>;
  output: z.ZodType<Output>;
  run(input: Input, call: Call): Promise<NoInfer<Output>>;
  /** What a model reads. By default the output as JSON. */
  text?(output: NoInfer<Output>): string;
}

export function tool<Input, Output extends object>(spec: Tool<Input, Output>): Tool {
  return spec;
}

export const READS = { readOnlyHint: true, openWorldHint: false };
/** What a run does is up to its flow. */
export const ACTS = { readOnlyHint: false, destructiveHint: true, openWorldHint: true };

/** Clients commonly give up on a call after a minute. */
const MOST_WAIT_S = 50;

/** Gives milliseconds. */
export const waitSeconds = (byDefault: number, what: string) =>
  z
    .number()
    .min(0)
    .prefault(byDefault)
    .describe(`Seconds, up to ${MOST_WAIT_S}, to wait ${what}`)
    .transform((seconds) => Math.min(seconds, MOST_WAIT_S) * 1000);

export function invalid(message: string): never {
  throw new CountersignError("invalid", "invalid_request", message);
}

/** Refuses arguments that mean nothing here, since ignoring one would look as if it had been applied. */
export function takeOnly(given: object, names: readonly string[], what: string): void {
  const stray = Object.keys(given).find((name) => !names.includes(name));
  if (stray)
    invalid(`${stray} does not go with ${what}, which takes: ${names.join(", ") || "nothing more"}.`);
}
