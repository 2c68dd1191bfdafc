import { messageOf } from "../../errors.js";
import type { JsonSchema } from "../../flow/types.js";
import { validatorOf } from "../../flow/validator.js";
import { checkValue } from "../../flow/values.js";
import type { Json } from "../../json.js";
import { addUsage, NO_USAGE } from "./provider.js";
import {
  type Content,
  type Model,
  ModelError,
  type ModelReply,
  type ModelRequest,
  type Usage,
} from "./types.js";

interface Structured {
  value: Json;
  /** The reply that held the value. */
  text: string;
  /** Of all the attempts. */
  usage: Usage;
  model: string;
}

/** A model's answer as a value that fits the schema, or what to tell the model about it. */
export function readAnswer(text: string, schema: JsonSchema): { value: Json } | { problem: string } {
  const json = text.trim().replace(/^```\w*|```$/g, "");
  try {
    return { value: checkValue(schema, JSON.parse(json), { what: "answer", code: "invalid_output" }) };
  } catch (error) {
    return { problem: error instanceof SyntaxError ? "The answer is not JSON." : messageOf(error) };
  }
}

/** The history with a wrong answer, and what was wrong with it. */
export function askAgain(history: Content[], { content }: ModelReply, problem: string): Content[] {
  return [
    ...history,
    { role: "model", parts: content.parts.filter((part) => !part.functionCall) },
    { role: "user", parts: [{ text: `${problem} Answer again, with JSON alone.` }] },
  ];
}

export function overCap({ inputTokens, outputTokens }: Usage, maxTokens: number): ModelError | undefined {
  const used = inputTokens + outputTokens;
  if (used < maxTokens) return undefined;
  return new ModelError(
    "model_token_cap",
    `The model has used ${used} tokens, and the token cap is ${maxTokens}.`,
  );
}

/** Asks for JSON that fits the schema. A wrong answer goes back with its fault, at most `reasks` times. */
export async function generateJson(
  model: Model,
  request: ModelRequest,
  schema: JsonSchema,
  { reasks = 2, maxTokens = Number.POSITIVE_INFINITY } = {},
): Promise<Structured> {
  // A schema that is itself wrong throws here, and is not blamed on the model.
  validatorOf(schema);
  let [history, usage] = [request.history, NO_USAGE];
  for (let asked = 0; ; asked++) {
    const reply = await model.generate({ ...request, history, outputSchema: schema });
    usage = addUsage(usage, reply.usage);
    const answer = readAnswer(reply.text, schema);
    if ("value" in answer) return { value: answer.value, text: reply.text, usage, model: reply.model };
    if (asked === reasks) {
      throw new ModelError(
        "model_bad_output",
        `The model gave no answer that fits the schema. ${answer.problem}`,
      );
    }
    const capped = overCap(usage, maxTokens);
    if (capped) throw capped;
    history = askAgain(history, reply, answer.problem);
  }
}
