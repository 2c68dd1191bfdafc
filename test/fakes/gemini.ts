import { fakeModel, insist, pieces, USAGE } from "./model.js";

export { blocked, call, cut, drop, fail, hang, held, malformed, say, together, tokenCap } from "./model.js";

export const GEMINI_KEY = "gemini-test-key";
const SKIP_SIGNATURE = "skip_thought_signature_validator";
const PART_KEYS = ["text", "thought", "thoughtSignature", "functionCall", "functionResponse"];
const FINISH = { malformed: "MALFORMED_FUNCTION_CALL", token_cap: "MAX_TOKENS" };
const STATUS = { 400: "INVALID_ARGUMENT", 404: "NOT_FOUND", 429: "RESOURCE_EXHAUSTED", 503: "UNAVAILABLE" };

/** The signature that the fake puts on the first call of a turn. */
export const signatureOf = (name) => Buffer.from(`thought about ${name}`).toString("base64");

const callsIn = (turn) => turn?.parts.filter((part) => part.functionCall) ?? [];
const responsesIn = (turn) => turn?.parts.flatMap((part) => part.functionResponse ?? []) ?? [];
const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

function checkParts(turn) {
  insist(["user", "model"].includes(turn.role), "Please use a valid role: user, model.");
  insist(turn.parts?.length > 0, "contents.parts must not be empty.");
  for (const part of turn.parts) {
    for (const key of Object.keys(part)) insist(PART_KEYS.includes(key), `Unknown name "${key}" in a part.`);
    insist(
      part.text || part.functionCall || part.functionResponse || part.thoughtSignature,
      "required oneof field 'data' must have one initialized field",
    );
  }
}

function checkPairs(turn, before, after) {
  const calls = callsIn(turn);
  if (calls.length > 0) {
    insist(
      turn.role === "model" && before?.role === "user",
      "Please ensure that function call turn comes immediately after a user turn or after a function response turn.",
    );
    insist(
      responsesIn(after).length === calls.length,
      "Please ensure that the number of function response parts is equal to the number of function call parts of the function call turn.",
    );
  }
  for (const [index, response] of responsesIn(turn).entries()) {
    const made = callsIn(before)[index]?.functionCall;
    insist(
      turn.role === "user" && made,
      "Please ensure that function response turn comes immediately after a function call turn.",
    );
    // The real service tends to answer a mismatch with an empty reply. Refusing makes it easy to find.
    insist(
      made.name === response.name && made.id === response.id,
      "A response must echo its call's name and id.",
    );
    insist(isObject(response.response), "function_response.response must be an object.");
    insist(
      !JSON.stringify(response.response).includes('"$ref":'),
      "The referenced name in function_response.response does not match to a display_name in the function_response.parts.",
    );
  }
}

function checkSignatures(contents) {
  const start = contents.findLastIndex((turn) => turn.role === "user" && responsesIn(turn).length === 0);
  for (const [index, turn] of contents.entries()) {
    const [first, ...others] = callsIn(turn);
    if (!first) continue;
    const { thoughtSignature, functionCall } = first;
    insist(
      thoughtSignature || index < start,
      "Function call is missing a thought_signature in functionCall parts.",
    );
    insist(
      [undefined, SKIP_SIGNATURE, signatureOf(functionCall.name)].includes(thoughtSignature) &&
        others.every((part) => !part.thoughtSignature),
      "Corrupted thought signature.",
    );
  }
}

/** Throws what the real service would answer with a 400. */
export function checkHistory(contents) {
  insist(contents?.length > 0, "contents is not specified");
  contents.forEach(checkParts);
  for (const [index, turn] of contents.entries()) checkPairs(turn, contents[index - 1], contents[index + 1]);
  insist(contents.at(-1).role === "user", "Requests ending with a model turn are not supported.");
  checkSignatures(contents);
}

function checkTools(declarations) {
  for (const { name, parameters, parametersJsonSchema } of declarations) {
    insist(/^[A-Za-z_][\w.:-]{0,127}$/.test(name), `Invalid function name: ${name}`);
    insist(!(parameters && parametersJsonSchema), "parameters and parametersJsonSchema exclude each other.");
    insist(
      !parametersJsonSchema || parametersJsonSchema.type === "object",
      "The schema must be an object type.",
    );
    insist(
      declarations.filter((other) => other.name === name).length === 1,
      `Duplicate function declaration found: ${name}`,
    );
  }
}

function read({ url, headers, contents, tools = [] }) {
  const route = url.match(/^\/v1beta\/models\/([^:]+):(generateContent|streamGenerateContent\?alt=sse)$/);
  insist(headers["x-goog-api-key"] === GEMINI_KEY, "API key not valid. Please pass a valid API key.");
  insist(
    /^gemini-(3\.|flash|pro)/.test(route?.[1]),
    `models/${route?.[1]} is not found for API version v1beta.`,
    404,
  );
  checkHistory(contents);
  const last = contents.at(-1);
  const declarations = tools.flatMap((tool) => tool.functionDeclarations ?? []);
  checkTools(declarations);
  return {
    stream: route[2] !== "generateContent",
    tools: declarations.map((tool) => tool.name),
    text: last.parts
      .map((part) => part.text ?? "")
      .join("\n")
      .trim(),
    responses: responsesIn(last).map((part) => part.response),
  };
}

const callParts = (calls) =>
  calls.map((functionCall, index) => ({
    functionCall,
    ...(index === 0 ? { thoughtSignature: signatureOf(functionCall.name) } : {}),
  }));

function ending(turn, parts) {
  if (turn.ending === "blocked") return { promptFeedback: { blockReason: "SAFETY" } };
  const content = parts.length > 0 ? { role: "model", parts } : undefined;
  return {
    candidates: [{ content, finishReason: FINISH[turn.ending] ?? "STOP" }],
    usageMetadata: {
      promptTokenCount: USAGE.input,
      cachedContentTokenCount: USAGE.cached,
      candidatesTokenCount: USAGE.output - USAGE.thinking,
      thoughtsTokenCount: USAGE.thinking,
    },
  };
}

function frames(turn) {
  const parts = [...pieces(turn.text).map((text) => ({ text })), ...callParts(turn.calls)];
  const chunks = parts.map((part) => ({ candidates: [{ content: { role: "model", parts: [part] } }] }));
  // With no call to carry it, the signature arrives last, in an empty text part.
  const signed = turn.text && turn.calls.length === 0 ? { thoughtSignature: signatureOf("words") } : {};
  if (turn.ending !== "cut") chunks.push(ending(turn, [{ text: "", ...signed }]));
  return chunks.map((chunk) => `data: ${JSON.stringify(chunk)}\r\n\r\n`);
}

/** A Gemini API that enforces the history rules of the 3.x models. */
export const fakeGemini = () =>
  fakeModel({
    env: (url) => ({ GOOGLE_API_KEY: GEMINI_KEY, GOOGLE_GEMINI_BASE_URL: url }),
    read,
    whole: (turn) => ending(turn, [...(turn.text ? [{ text: turn.text }] : []), ...callParts(turn.calls)]),
    frames,
    error: ({ status, message, retryAfter }) => ({
      error: {
        code: status,
        message,
        status: STATUS[status] ?? "INTERNAL",
        details:
          retryAfter === undefined
            ? []
            : [{ "@type": "type.googleapis.com/google.rpc.RetryInfo", retryDelay: `${retryAfter}s` }],
      },
    }),
  });
