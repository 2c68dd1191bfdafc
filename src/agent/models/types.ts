import type { Fields, JsonSchema } from "../../flow/types.js";
import type { JsonObject } from "../../json.js";
import type { GenerationSettings } from "./settings.js";

// History is kept in Gemini's shape, which is also ADK's. Other providers translate it on each request.

export interface FunctionCall {
  /** Always set: a call that arrives without one is given one. */
  id: string;
  name: string;
  args: JsonObject;
}

export interface FunctionResponse {
  id: string;
  name: string;
  response: JsonObject;
}

/** Store a model's parts and replay them unchanged, in their order. */
export interface Part {
  text?: string;
  /** Marks `text` as the model's reasoning, which is not for the person. */
  thought?: boolean;
  thoughtSignature?: string;
  functionCall?: FunctionCall;
  functionResponse?: FunctionResponse;
  /** A block, such as signed thinking, that only the provider that made it gets back. */
  opaque?: { provider: string; block: JsonObject };
}

export interface Content {
  role: "user" | "model";
  parts: Part[];
}

/** The argument with which a model repeats a call whose request is still open. */
export const INSIST = "allow_duplicate";

export interface ModelTool {
  /** Any name; one that a provider refuses is mapped there and back. */
  name: string;
  description: string;
  /** JSON Schema of type `object`. */
  parameters: JsonSchema;
  /** For pattern matching; never sent to a provider. */
  flow?: { phrases: string[]; inputs: Fields };
}

export interface ModelRequest {
  system?: string;
  /** Ends with a `user` turn. Calls are directly followed by one turn with all their responses. */
  history: Content[];
  tools?: ModelTool[];
  /** Laid over those of the alias. */
  settings?: GenerationSettings;
  /** Lowers `max_output_tokens` to this, where it is higher. */
  replyCap?: number;
  /** Asks for the final text as JSON of this shape. The caller checks it. */
  outputSchema?: JsonSchema;
  /** Aborting rejects with the signal's reason. */
  signal?: AbortSignal;
  /** The deadline for everything: attempts, waits between them and the fallback. 60 s by default. */
  timeoutMs?: number;
  /** Streams the reply. Nothing is retried once a delta has been given out. */
  onText?(delta: string): void;
}

export interface Usage {
  /** All of the prompt, cached or not. */
  inputTokens: number;
  /** All that was generated, thinking included. */
  outputTokens: number;
  cachedTokens: number;
  thinkingTokens: number;
}

export interface ModelReply {
  /** The model's whole turn. It holds text, calls or both. */
  content: Content;
  /** The turn's text, without its thoughts. */
  text: string;
  calls: FunctionCall[];
  usage: Usage;
  /** The model that answered, as `provider/id`; it may be the fallback. */
  model: string;
}

export interface Model {
  /** `provider/id`, or `patterns` for pattern matching. */
  readonly name: string;
  /** Retries what may pass. Rejects with a ModelError. */
  generate(request: ModelRequest): Promise<ModelReply>;
}

type ModelFailure =
  | "model_down"
  | "model_key"
  | "model_unknown"
  | "model_blocked"
  | "model_malformed_call"
  | "model_cut"
  | "model_token_cap"
  | "model_empty"
  | "model_bad_output"
  | "model_bad_request";

/** The message can be shown to the requester: it names the cause and never holds a key. */
export class ModelError extends Error {
  override name = "ModelError";

  constructor(
    readonly code: ModelFailure,
    message: string,
    /** The wait that the provider asked for. */
    readonly retryAfterMs?: number,
  ) {
    super(message);
  }
}

/** One attempt at one provider, for metrics and traces. `ms` is how long it took. */
export type ModelObservation = { model: string; ms: number } & ({ usage: Usage } | { failure: ModelFailure });

export interface Models {
  /**
   * An alias from models.yaml, `provider/id`, or an id whose provider is plain. With no name: the
   * default, which is pattern matching where no key is set. Problems surface in `generate`.
   */
  get(name?: string): Model;
  /** Why this is no model's name, with the near ones. Only the provider knows whether an id exists. */
  nameProblem(name: string): string | undefined;
  observe(listener: (observation: ModelObservation) => void): void;
}
