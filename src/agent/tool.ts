import type { Approvers, Duration, JsonSchema } from "../flow/types.js";
import type { Json, JsonObject } from "../json.js";

/** What a zod 4 schema offers: the Standard Schema interface, with its JSON Schema extension. */
export interface TypedSchema<Args> {
  readonly "~standard": {
    readonly types?: { readonly output: Args } | undefined;
    validate(value: unknown): unknown;
  };
}

export interface ToolQuestion<Payload> {
  /** What the card asks. */
  hint: string;
  /** The proposed answer, which the approver may change. An answer must have its shape. */
  payload?: Payload;
  /** JSON Schema for the answer, where the payload's shape says too little. */
  schema?: JsonSchema;
  /** The tool's `approvers` by default. */
  approvers?: Approvers;
  timeout?: Duration;
}

export interface ToolTask {
  instruction: string;
  /** JSON Schema for the result. */
  returns?: JsonSchema;
  /** Who may post the result; the requester by default. */
  who?: Approvers;
  timeout?: Duration;
}

/**
 * After `ask` or `task` the tool runs again from its first line, and calls that were answered resolve at
 * once. So whatever must not happen twice goes in `step`.
 */
export interface ToolContext {
  requester: { id: string; name: string; email?: string; manager?: string; groups: string[] };
  runId: string;
  /** The same after any pause, retry or crash. Send it with outside writes. */
  idempotencyKey: string;
  /** Aborts on cancellation and at the tool's `timeout`. */
  signal: AbortSignal;
  /** The conversation's state. Changes are kept when the tool returns. Empty outside a conversation. */
  state: JsonObject;
  /** Does `work` once, and gives its recorded result from then on. `work` cannot `ask` or `task`. */
  step<T>(name: string, work: () => T | Promise<T>): Promise<T>;
  /** Pauses for a confirmation and gives its payload. After a rejection the tool goes no further. */
  ask<Payload = JsonObject>(question: ToolQuestion<Payload>): Promise<Payload>;
  /** Stays pending until an outside system posts the result. */
  task<Result = Json>(task: ToolTask): Promise<Result>;
  /** Ends the request as rejected. */
  reject(reason: string): never;
}

export interface Tool<Args = JsonObject> {
  /** The file's name by default. */
  name?: string;
  description: string;
  /** JSON Schema of type `object`, or a zod object. */
  parameters?: JsonSchema | TypedSchema<Args>;
  /** Asks before `run`. A predicate lets a call through only by giving `false`. */
  confirm?: boolean | ((args: Args) => boolean | Promise<boolean>);
  /** `requester` by default. */
  approvers?: Approvers;
  /** After a crash in mid-call a `read` runs again, and a `write` (the default) asks a person. */
  effect?: "read" | "write";
  /** Bounds the tool's own work when an agent calls it, and not its pauses. 10m by default. */
  timeout?: Duration;
  /** For use without a model, as in a flow. */
  phrases?: string[];
  /** An async generator's yields are progress. A result that is not an object is wrapped as `{result}`. */
  run(args: Args, ctx: ToolContext): unknown;
}

/** Only adds types. */
export function defineTool<Args = JsonObject>(tool: Tool<Args>): Tool<Args> {
  return tool;
}
