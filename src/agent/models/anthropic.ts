import Anthropic from "@anthropic-ai/sdk";
import { isObject, type JsonObject } from "../../json.js";
import { withDistinctIds } from "./portable.js";
import {
  type Attempt,
  type Connection,
  type Ending,
  type Provider,
  readFailure,
  type Turn,
  USUAL_REPLY_TOKENS,
} from "./provider.js";
import type { GenerationSettings } from "./settings.js";
import type { Content, Part } from "./types.js";

type Params = Anthropic.MessageCreateParamsNonStreaming;

const SMALLEST_BUDGET = 1024;
/** With no timeout of its own, the SDK refuses a large `max_tokens` unless it streams. Our deadline is shorter. */
const SDK_TIMEOUT_MS = 3_600_000;

const ENDINGS: Record<string, Ending> = {
  max_tokens: "token_cap",
  model_context_window_exceeded: "token_cap",
  refusal: "blocked",
  pause_turn: "cut",
};

function toBlock({
  text,
  thought,
  functionCall: call,
  functionResponse: result,
  opaque,
}: Part): Anthropic.ContentBlockParam[] {
  if (call) return [{ type: "tool_use", id: call.id, name: call.name, input: call.args }];
  if (result)
    return [{ type: "tool_result", tool_use_id: result.id, content: JSON.stringify(result.response) }];
  if (opaque?.provider === "anthropic") return [opaque.block as unknown as Anthropic.ContentBlockParam];
  return text?.trim() && !thought ? [{ type: "text", text }] : [];
}

function toMessage({ role, parts }: Content): Anthropic.MessageParam[] {
  // Results must come first in their message.
  const content = parts
    .toSorted((a, b) => Number(!a.functionResponse) - Number(!b.functionResponse))
    .flatMap(toBlock);
  return content.length > 0 ? [{ role: role === "user" ? "user" : "assistant", content }] : [];
}

function thinkingOf(settings: GenerationSettings): Pick<Params, "max_tokens" | "thinking" | "output_config"> {
  const {
    thinking_level: level,
    thinking_budget: budget,
    max_output_tokens: cap = USUAL_REPLY_TOKENS,
  } = settings;
  if (level) {
    const effort = level === "minimal" ? "low" : level;
    return { max_tokens: cap, thinking: { type: "adaptive" }, output_config: { effort } };
  }
  if (!budget) return { max_tokens: cap, thinking: budget === 0 ? { type: "disabled" } : undefined };
  // Thinking counts towards max_tokens, which must be the larger.
  const tokens = Math.max(SMALLEST_BUDGET, budget);
  return { max_tokens: cap + tokens, thinking: { type: "enabled", budget_tokens: tokens } };
}

function toParams({ model, system, history, tools, settings }: Attempt): Params {
  const declared = tools.map(({ name, description, parameters }) => ({
    name,
    description,
    input_schema: { ...parameters, type: "object" as const },
  }));
  return {
    model,
    system,
    messages: withDistinctIds(history).flatMap(toMessage),
    stop_sequences: settings.stop,
    ...thinkingOf(settings),
    ...(declared.length > 0 && { tools: declared }),
    ...(settings.prompt_cache !== false && { cache_control: { type: "ephemeral" } }),
  };
}

function toPart(block: Anthropic.ContentBlock): Part {
  if (block.type === "text") return { text: block.text };
  if (block.type !== "tool_use")
    return { opaque: { provider: "anthropic", block: block as unknown as JsonObject } };
  return { functionCall: { id: block.id, name: block.name, args: block.input as JsonObject } };
}

function toTurn({ content, stop_reason: stop, usage }: Anthropic.Message): Turn {
  const malformed = content.some((block) => block.type === "tool_use" && !isObject(block.input));
  const cachedTokens = usage.cache_read_input_tokens ?? 0;
  return {
    parts: content.map(toPart),
    ending: stop ? (ENDINGS[stop] ?? (malformed ? "malformed" : "done")) : "cut",
    usage: {
      inputTokens: usage.input_tokens + cachedTokens + (usage.cache_creation_input_tokens ?? 0),
      outputTokens: usage.output_tokens,
      cachedTokens,
      thinkingTokens: usage.output_tokens_details?.thinking_tokens ?? 0,
    },
  };
}

function withoutThinking(attempt: Attempt): Attempt {
  return {
    ...attempt,
    history: attempt.history.map(({ role, parts }) => ({
      role,
      parts: parts.filter((part) => !part.opaque),
    })),
    settings: { ...attempt.settings, thinking_budget: undefined },
  };
}

export function connect({ apiKey, baseUrl }: Connection): Provider {
  const { messages } = new Anthropic({
    apiKey,
    authToken: null,
    baseURL: baseUrl ?? null,
    maxRetries: 0,
    timeout: SDK_TIMEOUT_MS,
    logLevel: "off",
  });
  async function send(attempt: Attempt): Promise<Turn> {
    const { onText, signal } = attempt;
    if (!onText) return toTurn(await messages.create(toParams(attempt), { signal }));
    const stream = messages.stream(toParams(attempt), { signal }).on("text", (delta) => onText(delta));
    return toTurn(await stream.finalMessage());
  }
  return {
    // Signed thinking may be refused once the history around it has changed, as it does when an outcome
    // arrives late, and a call made by another provider has none. The conversation can go on without it.
    generate: (attempt) =>
      send(attempt).catch((error) => {
        const { status, detail } = readFailure(error);
        if (status === 400 && /messages\.\d.*thinking/s.test(detail)) return send(withoutThinking(attempt));
        throw error;
      }),
  };
}
