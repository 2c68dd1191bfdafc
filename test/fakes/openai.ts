import { fakeModel, insist, pieces, Refusal, USAGE } from "./model.js";

export const OPENAI_KEY = "openai-test-key";
const FINISH = { blocked: "content_filter", token_cap: "length" };

function checkPairs(messages) {
  let open = [];
  for (const message of [...messages, { role: "end" }]) {
    if (message.role === "tool") {
      insist(
        open.includes(message.tool_call_id),
        "messages with role 'tool' must be a response to a preceding message with 'tool_calls'.",
      );
      open = open.filter((id) => id !== message.tool_call_id);
      continue;
    }
    insist(open.length === 0, "An assistant message with 'tool_calls' must be followed by tool messages.");
    insist(message.tool_calls?.length !== 0, "Invalid 'tool_calls': empty array.");
    open = message.tool_calls?.map((call) => call.id) ?? [];
  }
}

function read({ url, headers, model, messages, tools, stream, stream_options, max_tokens }, key) {
  insist(url === "/v1/chat/completions", `Unknown request URL: ${url}`, 404);
  // The real service quotes the wrong key too.
  if (key && headers.authorization !== `Bearer ${key}`) {
    throw new Refusal(`Incorrect API key provided: ${headers.authorization?.slice(7)}.`, 401);
  }
  insist(!key || model.startsWith("gpt-"), `The model \`${model}\` does not exist.`, 404);
  insist(
    !key || max_tokens === undefined,
    "Unsupported parameter: 'max_tokens'. Use 'max_completion_tokens'.",
  );
  insist(stream || !stream_options, "'stream_options' is only allowed when 'stream' is enabled.");
  insist(tools?.length !== 0, "Invalid 'tools': empty array.");
  const calls = messages.flatMap((message) => message.tool_calls ?? []);
  for (const { function: named } of [...(tools ?? []), ...calls]) {
    insist(/^[\w-]{1,64}$/.test(named.name), `Invalid function name: ${named.name}`);
  }
  for (const { id, function: made } of calls) {
    insist(id?.length <= 40, "Invalid tool call id: it must be a string of at most 40 characters.");
    insist(typeof made.arguments === "string", "Invalid type for 'arguments': expected a string.");
  }
  for (const { content, tool_calls } of messages) {
    insist(typeof content === "string" || tool_calls, "Invalid value for 'content': expected a string.");
  }
  checkPairs(messages);
  const last = messages.slice(messages.findLastIndex(({ role }) => role !== "tool") + 1);
  return {
    stream: Boolean(stream),
    tools: (tools ?? []).map((tool) => tool.function.name),
    text: last.length > 0 ? "" : messages.at(-1).content,
    responses: last.map(({ content }) => JSON.parse(content)),
  };
}

function toolCalls({ calls, ending }) {
  const made = calls.map(({ id, name, args }) => ({ id, name, json: JSON.stringify(args) }));
  const all = ending === "malformed" ? [{ id: "call-broken", name: "expense", json: '{"amount": 2' }] : made;
  return all.map(({ id, name, json }) => ({ id, type: "function", function: { name, arguments: json } }));
}

const finishOf = (turn) => FINISH[turn.ending] ?? (toolCalls(turn).length > 0 ? "tool_calls" : "stop");

const usage = {
  prompt_tokens: USAGE.input,
  completion_tokens: USAGE.output,
  prompt_tokens_details: { cached_tokens: USAGE.cached },
  completion_tokens_details: { reasoning_tokens: USAGE.thinking },
};

function whole(turn) {
  const calls = toolCalls(turn);
  const message = {
    role: "assistant",
    content: turn.text || null,
    tool_calls: calls.length > 0 ? calls : undefined,
  };
  return {
    object: "chat.completion",
    choices: [{ index: 0, message, finish_reason: finishOf(turn) }],
    usage,
  };
}

function frames(turn, request) {
  const deltas = [
    ...pieces(turn.text).map((content) => ({ content })),
    ...toolCalls(turn).flatMap(({ id, type, function: { name, arguments: json } }, index) => [
      { tool_calls: [{ index, id, type, function: { name, arguments: json.slice(0, 5) } }] },
      { tool_calls: [{ index, function: { arguments: json.slice(5) } }] },
    ]),
  ];
  const chunks = deltas.map((delta) => ({ choices: [{ index: 0, delta, finish_reason: null }] }));
  const closing = [
    { choices: [{ index: 0, delta: {}, finish_reason: finishOf(turn) }] },
    ...(request.stream_options?.include_usage ? [{ choices: [], usage }] : []),
  ];
  const lines = turn.ending === "cut" ? chunks : [...chunks, ...closing, "[DONE]"];
  return lines.map((line) => `data: ${typeof line === "string" ? line : JSON.stringify(line)}\n\n`);
}

/** OpenAI's Chat Completions. With `{ key: "" }` it is a compatible server that takes any key and model. */
export const fakeOpenAi = ({ key = OPENAI_KEY } = {}) =>
  fakeModel({
    env: (url) => ({ OPENAI_API_KEY: key, OPENAI_BASE_URL: `${url}/v1` }),
    read: (request) => read(request, key),
    whole,
    frames,
    error: ({ message }) => ({ error: { message, type: "invalid_request_error", param: null, code: null } }),
  });
