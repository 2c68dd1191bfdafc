import {
  type Content as GeminiContent,
  type Part as GeminiPart,
  type GenerateContentConfig,
  type GenerateContentResponse,
  GoogleGenAI,
  type ThinkingLevel,
} from "@google/genai";
import type { JsonObject } from "../../json.js";
import {
  type Attempt,
  type Connection,
  type Ending,
  NO_USAGE,
  type Provider,
  type Turn,
  textOf,
} from "./provider.js";
import type { Content, Part } from "./types.js";

const SKIP_SIGNATURE = "skip_thought_signature_validator";

const ENDINGS: Record<string, Ending> = {
  STOP: "done",
  MAX_TOKENS: "token_cap",
  CONTINUATION: "token_cap",
  MALFORMED_FUNCTION_CALL: "malformed",
  UNEXPECTED_TOOL_CALL: "malformed",
  TOO_MANY_TOOL_CALLS: "malformed",
  OTHER: "cut",
  FINISH_REASON_UNSPECIFIED: "cut",
};

/** From 3 on, Gemini wants signed calls and no sampling settings. The `-latest` aliases are among those. */
const isBefore3 = (model: string): boolean => /gemini-[12]\.|gemma/.test(model);

/** Gemini reads a `$ref` in a response, such as a JSON Schema's, as naming a file, and refuses the request. */
function withoutReferences(part: Part): Part {
  const text = part.functionResponse && JSON.stringify(part);
  return text?.includes('"$ref":') ? JSON.parse(text.replaceAll('"$ref":', '"_ref":')) : part;
}

function toContents(history: Content[], model: string): GeminiContent[] {
  const start = history.findLastIndex(
    ({ role, parts }) => role === "user" && !parts.some((part) => part.functionResponse),
  );
  return history.flatMap(({ role, parts: all }, index) => {
    const parts = all.filter((part) => !part.opaque).map(withoutReferences);
    const first = parts.find((part) => part.functionCall);
    // A call from another provider, or from pattern matching, has no signature for Gemini to check.
    const unsigned = index > start && !first?.thoughtSignature && !isBefore3(model);
    const signed = parts.map((part) =>
      unsigned && part === first ? { ...part, thoughtSignature: SKIP_SIGNATURE } : part,
    );
    return signed.length > 0 ? [{ role, parts: signed }] : [];
  });
}

function toConfig({ model, system, tools, settings, outputSchema, signal }: Attempt): GenerateContentConfig {
  const functionDeclarations = tools.map(({ name, description, parameters }) => ({
    name,
    description,
    parametersJsonSchema: parameters,
  }));
  const { thinking_level: level, thinking_budget: budget } = settings;
  return {
    abortSignal: signal,
    systemInstruction: system,
    maxOutputTokens: settings.max_output_tokens,
    stopSequences: settings.stop,
    ...(isBefore3(model) && { temperature: settings.temperature, topP: settings.top_p }),
    ...(budget !== undefined && { thinkingConfig: { thinkingBudget: budget } }),
    ...(level && { thinkingConfig: { thinkingLevel: level.toUpperCase() as ThinkingLevel } }),
    // Not every model takes both. Beside tools, the instruction alone asks for the schema.
    ...(tools.length > 0
      ? { tools: [{ functionDeclarations }] }
      : outputSchema && { responseMimeType: "application/json", responseJsonSchema: outputSchema }),
  };
}

function toPart({ text, thought, thoughtSignature, functionCall }: GeminiPart): Part {
  return {
    ...(text !== undefined && { text }),
    ...(thought && { thought }),
    ...(functionCall && {
      functionCall: {
        id: functionCall.id ?? "",
        name: functionCall.name ?? "",
        args: (functionCall.args ?? {}) as JsonObject,
      },
    }),
    ...(thoughtSignature && { thoughtSignature }),
  };
}

const isPlainText = (part: Part): boolean => !part.functionCall && !part.thoughtSignature;

/** Adds a chunk to the turn and gives its text. Signed parts are never joined, or the signature would move. */
function absorb(
  turn: Turn,
  { candidates, promptFeedback, usageMetadata: usage }: GenerateContentResponse,
): string {
  const { content, finishReason } = candidates?.[0] ?? {};
  const parts = (content?.parts ?? []).map(toPart).filter((part) => part.text || !isPlainText(part));
  const text = textOf(parts);
  for (const part of parts) {
    const last = turn.parts.at(-1);
    if (last && isPlainText(last) && isPlainText(part) && last.thought === part.thought) {
      last.text = `${last.text}${part.text}`;
    } else turn.parts.push(part);
  }
  // Every other finish reason is one of the content filters.
  if (finishReason) turn.ending = ENDINGS[finishReason] ?? "blocked";
  if (promptFeedback?.blockReason) turn.ending = "blocked";
  if (usage) {
    turn.usage = {
      inputTokens: usage.promptTokenCount ?? 0,
      outputTokens: (usage.candidatesTokenCount ?? 0) + (usage.thoughtsTokenCount ?? 0),
      cachedTokens: usage.cachedContentTokenCount ?? 0,
      thinkingTokens: usage.thoughtsTokenCount ?? 0,
    };
  }
  return text;
}

export function connect({ apiKey, baseUrl }: Connection): Provider {
  // The SDK's own retries stay off: they skip dropped connections and know nothing of our deadline.
  const { models } = new GoogleGenAI({ apiKey, vertexai: false, httpOptions: { baseUrl } });
  return {
    toolNames: /^[A-Za-z_][\w.:-]{0,127}$/,
    async generate(attempt) {
      const { model, history, onText } = attempt;
      const params = { model, contents: toContents(history, model), config: toConfig(attempt) };
      // A stream can end with no error and no finish reason, so it counts as cut until one arrives.
      const turn: Turn = { parts: [], usage: NO_USAGE, ending: onText ? "cut" : "done" };
      if (!onText) absorb(turn, await models.generateContent(params));
      else for await (const chunk of await models.generateContentStream(params)) onText(absorb(turn, chunk));
      return turn;
    },
  };
}
