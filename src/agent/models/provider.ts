import { messageOf } from "../../errors.js";
import { isObject, type JsonObject, jsonIn } from "../../json.js";
import type { GenerationSettings } from "./settings.js";
import type { ModelRequest, Part, Usage } from "./types.js";

/** One request to one provider, with tool names that it takes. */
export interface Attempt extends Pick<ModelRequest, "system" | "history" | "outputSchema" | "onText"> {
  model: string;
  tools: NonNullable<ModelRequest["tools"]>;
  settings: GenerationSettings;
  signal: AbortSignal;
}

export type Ending = "done" | "blocked" | "malformed" | "token_cap" | "cut";

export interface Turn {
  /** A call's id is empty where the provider gave none. */
  parts: Part[];
  usage: Usage;
  ending: Ending;
}

export interface Connection {
  apiKey: string;
  baseUrl?: string;
}

export interface Provider {
  /** The tool names that it takes as they are, where those are more than every provider takes. */
  toolNames?: RegExp;
  generate(attempt: Attempt): Promise<Turn>;
}

/** For where a cap must be sent and none is set. A provider refuses one above its model's own limit. */
export const USUAL_REPLY_TOKENS = 8192;

export const NO_USAGE: Usage = { inputTokens: 0, outputTokens: 0, cachedTokens: 0, thinkingTokens: 0 };

export function addUsage(a: Usage, b: Usage): Usage {
  return {
    inputTokens: a.inputTokens + b.inputTokens,
    outputTokens: a.outputTokens + b.outputTokens,
    cachedTokens: a.cachedTokens + b.cachedTokens,
    thinkingTokens: a.thinkingTokens + b.thinkingTokens,
  };
}

export function textOf(parts: Part[]): string {
  return parts.map((part) => (part.thought ? "" : (part.text ?? ""))).join("");
}

/** A call's arguments from their JSON text; undefined when they are not an object. */
export function readArguments(text: string): JsonObject | undefined {
  const value = jsonIn(text.trim() || "{}");
  return isObject(value) ? value : undefined;
}

/** What an SDK's error says. All three put the status on it, and the body in or beside its message. */
export function readFailure(error: unknown): { status?: number; detail: string; retryAfterMs?: number } {
  const { status, headers } = (error ?? {}) as { status?: unknown; headers?: unknown };
  const message = messageOf(error);
  const body = readArguments(message.slice(Math.max(0, message.indexOf("{"))))?.error;
  const wait =
    headers instanceof Headers ? headers.get("retry-after") : message.match(/"retryDelay":"([\d.]+)s"/)?.[1];
  return {
    status: typeof status === "number" ? status : undefined,
    detail: isObject(body) && typeof body.message === "string" ? body.message : message,
    retryAfterMs: wait && Number(wait) >= 0 ? Number(wait) * 1000 : undefined,
  };
}
