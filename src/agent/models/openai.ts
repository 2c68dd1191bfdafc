import OpenAI from "openai";
import type {
  ChatCompletionChunk,
  ChatCompletionCreateParamsNonStreaming,
  ChatCompletionMessageParam,
} from "openai/resources/chat/completions";
import type { CompletionUsage } from "openai/resources/completions";
import type { Json } from "../../json.js";
import { withDistinctIds } from "./portable.js";
import {
  type Attempt,
  type Connection,
  type Ending,
  type Provider,
  readArguments,
  type Turn,
  textOf,
} from "./provider.js";
import type { Content, Part } from "./types.js";

// Chat Completions rather than Responses, because it is what the compatible servers speak.

/** OpenRouter adds `reasoning_details`, and wants them back for models that sign their thinking. */
type Delta = ChatCompletionChunk.Choice.Delta & { reasoning_details?: Json[] };

interface Gathered {
  text: string;
  calls: Map<number, { id: string; name: string; args: string }>;
  reasoning: Json[];
  refused: boolean;
  finish?: string | null;
  usage?: CompletionUsage | null;
}

const ENDINGS: Record<string, Ending> = { length: "token_cap", content_filter: "blocked", error: "cut" };

function toMessages({ role, parts }: Content): ChatCompletionMessageParam[] {
  const text = textOf(parts);
  if (role === "user") {
    const results = parts
      .flatMap((part) => part.functionResponse ?? [])
      .map(({ id, response }) => ({
        role: "tool" as const,
        tool_call_id: id,
        content: JSON.stringify(response),
      }));
    return text ? [...results, { role, content: text }] : results;
  }
  const calls = parts
    .flatMap((part) => part.functionCall ?? [])
    .map(({ id, name, args }) => ({
      id,
      type: "function" as const,
      function: { name, arguments: JSON.stringify(args) },
    }));
  if (!text && calls.length === 0) return [];
  const own = parts.find((part) => part.opaque?.provider === "openai")?.opaque?.block;
  return [
    { ...own, role: "assistant", content: text || null, ...(calls.length > 0 && { tool_calls: calls }) },
  ];
}

function toParams(attempt: Attempt): ChatCompletionCreateParamsNonStreaming {
  const { model, system, history, tools, settings, outputSchema } = attempt;
  const functions = tools.map(({ name, description, parameters }) => ({
    type: "function" as const,
    function: { name, description, parameters },
  }));
  return {
    model,
    messages: [
      ...(system ? [{ role: "system" as const, content: system }] : []),
      ...withDistinctIds(history).flatMap(toMessages),
    ],
    temperature: settings.temperature,
    top_p: settings.top_p,
    stop: settings.stop,
    reasoning_effort: settings.thinking_level,
    // OpenAI's reasoning models refuse the older name, and not every compatible server knows the newer.
    [/^(gpt-\d|o\d)/.test(model) ? "max_completion_tokens" : "max_tokens"]: settings.max_output_tokens,
    ...(functions.length > 0 && { tools: functions }),
    ...(functions.length === 0 &&
      outputSchema?.type === "object" && {
        response_format: { type: "json_schema", json_schema: { name: "answer", schema: outputSchema } },
      }),
  };
}

/** A whole message is gathered as one large delta. */
function gather(into: Gathered, delta: Delta): void {
  into.text += delta.content ?? "";
  into.refused ||= Boolean(delta.refusal);
  into.reasoning.push(...(delta.reasoning_details ?? []));
  for (const piece of delta.tool_calls ?? []) {
    const index = piece.index ?? into.calls.size;
    const call = into.calls.get(index) ?? { id: "", name: "", args: "" };
    call.id ||= piece.id ?? "";
    call.name ||= piece.function?.name ?? "";
    call.args += piece.function?.arguments ?? "";
    into.calls.set(index, call);
  }
}

function toTurn({ text, calls, reasoning, refused, finish, usage }: Gathered): Turn {
  const parts: Part[] = [];
  let ending: Ending = refused ? "blocked" : finish ? (ENDINGS[finish] ?? "done") : "cut";
  if (reasoning.length > 0)
    parts.push({ opaque: { provider: "openai", block: { reasoning_details: reasoning } } });
  if (text) parts.push({ text });
  for (const { id, name, args: json } of calls.values()) {
    const args = readArguments(json);
    if (args) parts.push({ functionCall: { id, name, args } });
    else if (ending === "done") ending = "malformed";
  }
  return {
    parts,
    ending,
    usage: {
      inputTokens: usage?.prompt_tokens ?? 0,
      outputTokens: usage?.completion_tokens ?? 0,
      cachedTokens: usage?.prompt_tokens_details?.cached_tokens ?? 0,
      thinkingTokens: usage?.completion_tokens_details?.reasoning_tokens ?? 0,
    },
  };
}

export function connect({ apiKey, baseUrl }: Connection): Provider {
  const { completions } = new OpenAI({ apiKey, baseURL: baseUrl ?? null, maxRetries: 0, logLevel: "off" })
    .chat;
  return {
    async generate(attempt) {
      const { onText, signal } = attempt;
      const params = toParams(attempt);
      const reply: Gathered = { text: "", calls: new Map(), reasoning: [], refused: false };
      if (!onText) {
        const { choices, usage } = await completions.create(params, { signal });
        gather(reply, (choices[0]?.message ?? {}) as Delta);
        return toTurn({ ...reply, usage, finish: choices[0]?.finish_reason ?? "stop" });
      }
      const streamed = { ...params, stream: true as const, stream_options: { include_usage: true } };
      for await (const { choices, usage } of await completions.create(streamed, { signal })) {
        const { delta = {}, finish_reason: finish } = choices[0] ?? {};
        gather(reply, delta);
        onText(delta.content ?? "");
        reply.finish ??= finish;
        reply.usage = usage ?? reply.usage;
      }
      return toTurn(reply);
    },
  };
}
