import { messageOf } from "../../errors.js";
import { type Ending, readFailure } from "./provider.js";
import { ModelError } from "./types.js";

/** What a message may say about where a model is. */
export interface Whereabouts {
  name: string;
  apiKey: string;
  keySetting: string;
  urlSetting: string;
}

const DETAIL_CHARS = 300;

export function endingFailure(ending: Exclude<Ending, "done">): ModelError {
  switch (ending) {
    case "blocked":
      return new ModelError("model_blocked", "The model's content filter blocked this. Try other words.");
    case "malformed":
      return new ModelError(
        "model_malformed_call",
        "The model made a malformed tool call. Please try again.",
      );
    case "token_cap":
      return new ModelError(
        "model_token_cap",
        "The model's reply was cut off at its token cap. Ask for less, or raise max_output_tokens.",
      );
    case "cut":
      return new ModelError("model_cut", "The model's reply was cut off before its end. Please try again.");
  }
}

/** The provider's own words, or the network's, without the key. */
export function causeOf(error: unknown, { apiKey }: Whereabouts): string {
  const inner = error instanceof Error && error.cause ? ` (${messageOf(error.cause)})` : "";
  return `${readFailure(error).detail}${inner}`.replaceAll(apiKey, "[secret]").slice(0, DETAIL_CHARS);
}

/** An SDK's error as one that can be shown. Providers quote a wrong key, so theirs is never passed on. */
export function requestFailure(error: unknown, at: Whereabouts): ModelError {
  const { status, retryAfterMs } = readFailure(error);
  const detail = causeOf(error, at);
  // Gemini answers a wrong key with 400.
  if (status === 401 || status === 403 || (status === 400 && /api[ _]key/i.test(detail))) {
    return new ModelError(
      "model_key",
      `The provider of ${at.name} refused the API key (HTTP ${status}). Check ${at.keySetting}.`,
    );
  }
  if (status === 404) {
    return new ModelError(
      "model_unknown",
      `The model ${at.name} was not found. Check its name (GEMINI_MODEL, models.yaml or the agent's file) and ${at.urlSetting}.`,
    );
  }
  if (status !== undefined && status < 500 && status !== 408 && status !== 429) {
    return new ModelError("model_bad_request", `The model ${at.name} refused the request: ${detail}`);
  }
  const why =
    status === undefined
      ? "could not be reached"
      : `is ${status === 429 ? "over its rate limit or quota" : "unavailable"} (HTTP ${status})`;
  return new ModelError(
    "model_down",
    `The model ${at.name} ${why}. Please try again in a moment.`,
    retryAfterMs,
  );
}
