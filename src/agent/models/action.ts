import { z } from "zod";
import { type Document, readDocuments } from "../../actions/documents.js";
import { ANY, MAP, NAME, params, refusal, TEXT } from "../../actions/params.js";
import type { Core } from "../../core.js";
import { ActionError } from "../../engine/action.js";
import { parseDuration } from "../../flow/duration.js";
import type { Fields, JsonSchema } from "../../flow/types.js";
import { digest, type Json, type JsonObject } from "../../json.js";
import { needsKey, PATTERNS } from "./patterns/index.js";
import { NO_USAGE } from "./provider.js";
import { type GenerationSettings, generationSettings } from "./settings.js";
import { generateJson } from "./structured.js";
import { type Model, ModelError, type ModelRequest, type Models, type Usage } from "./types.js";

interface Input extends GenerationSettings {
  prompt: string;
  data?: Json;
  system?: string;
  model?: string;
  schema?: JsonSchema;
  reasks: number;
  token_cap?: number;
  cache?: string;
}

interface Answer {
  text: string;
  value: Json;
  model: string;
  usage: Usage;
}

/** A step's own `timeout` ends the call sooner. */
const TIMEOUT_MS = 300_000;
/** About twice what prose has, so that only a prompt that is plainly over its cap is refused unsent. */
const CHARS_PER_TOKEN = 8;

const INPUT = params(
  { prompt: NAME },
  {
    data: ANY,
    system: TEXT,
    model: NAME,
    schema: MAP,
    reasks: { type: "integer", minimum: 0, maximum: 5, default: 2 },
    token_cap: { type: "integer", minimum: 1 },
    cache: NAME,
    ...(z.toJSONSchema(generationSettings).properties as Fields),
  },
);

/** A step's documents as text for a model, each set apart under its name. */
export function documentsText(documents: Document[]): string {
  return documents
    .map(({ name, text }) => `<document name=${JSON.stringify(name)}>\n${text}\n</document>`)
    .join("\n\n");
}

function requestOf(input: Input, documents: Document[]): ModelRequest {
  const { prompt, data, system, token_cap: cap } = input;
  const settings = generationSettings.strip().parse(input);
  const text = [documentsText(documents), prompt, data !== undefined && JSON.stringify(data)]
    .filter(Boolean)
    .join("\n\n");
  const replyCap =
    cap === undefined ? undefined : cap - Math.ceil((text.length + (system?.length ?? 0)) / CHARS_PER_TOKEN);
  if (replyCap !== undefined && replyCap < 1) {
    throw new ModelError("model_token_cap", `The prompt alone is over the token_cap of ${cap}.`);
  }
  return {
    system,
    settings,
    replyCap,
    history: [{ role: "user", parts: [{ text }] }],
    timeoutMs: TIMEOUT_MS,
  };
}

async function ask(model: Model, request: ModelRequest, input: Input): Promise<Answer> {
  const { schema, reasks, token_cap: maxTokens } = input;
  if (schema) return generateJson(model, request, schema, { reasks, maxTokens });
  const { text, usage, model: answeredBy } = await model.generate(request);
  return { text, value: null, usage, model: answeredBy };
}

/** Usage as a step's output shows it. */
export function usageOutput(usage: Usage): JsonObject {
  return {
    input_tokens: usage.inputTokens,
    output_tokens: usage.outputTokens,
    cached_tokens: usage.cachedTokens,
    thinking_tokens: usage.thinkingTokens,
  };
}

function outputOf({ usage, ...answer }: Answer, cached: boolean): Json {
  return { ...answer, cached, usage: usageOutput(usage) };
}

function stepFailure(error: unknown): unknown {
  if (!(error instanceof ModelError)) return error;
  const final = ["model_key", "model_unknown", "model_bad_request"].includes(error.code);
  return final ? refusal(error.code, error.message) : new ActionError(error.code, error.message);
}

export function addModelActions(core: Core, models: Models): void {
  core.actions.add({
    name: "llm.call",
    description: "Ask a model once, for text or for JSON that fits a schema.",
    effect: "read",
    input: INPUT,
    output: {
      type: "object",
      properties: { text: TEXT, value: ANY, model: TEXT, cached: { type: "boolean" }, usage: MAP },
    },
    async run(given, context) {
      const input = given as unknown as Input;
      try {
        const model = models.get(input.model);
        if (model.name === PATTERNS) throw needsKey("llm.call");
        const keepMs = input.cache ? parseDuration(input.cache) : 0;
        const request = requestOf(input, await readDocuments(core, context));
        const key = `llm:${digest([model.name, input.model, request, input.schema])}`;
        const kept = keepMs > 0 ? await core.keyv.get<Answer>(key) : undefined;
        if (kept) return outputOf({ ...kept, usage: NO_USAGE }, true);
        const answer = await ask(model, { ...request, signal: context.signal }, input);
        if (keepMs > 0) await core.keyv.set(key, answer, keepMs);
        return outputOf(answer, false);
      } catch (error) {
        throw stepFailure(error);
      }
    },
  });
}
