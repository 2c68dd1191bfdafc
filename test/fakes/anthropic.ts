import { fakeModel, insist, pieces, USAGE } from "./model.js";

export const ANTHROPIC_KEY = "anthropic-test-key";
export const THINKING = { type: "thinking", thinking: "Which tool fits?", signature: "c2lnbmVk" };
const STOP = { blocked: "refusal", token_cap: "max_tokens" };

const blocksOf = (message, type) => message?.content.filter((block) => block.type === type) ?? [];
const thinks = ({ thinking }) => ["enabled", "adaptive"].includes(thinking?.type);

function checkMessage(message, index, messages) {
  const at = `messages.${index}`;
  insist(message.content.length > 0, `${at}: all messages must have non-empty content`);
  for (const { text } of blocksOf(message, "text")) {
    insist(text.trim(), `${at}: text content blocks must contain non-whitespace text`);
  }
  for (const { thinking, signature } of blocksOf(message, "thinking")) {
    insist(
      thinking === THINKING.thinking && signature === THINKING.signature,
      `${at}.content.0: Invalid \`signature\` in \`thinking\` block`,
    );
  }
  const uses = blocksOf(message, "tool_use");
  const answers = messages[index + 1]?.content.slice(0, uses.length) ?? [];
  for (const { id } of uses) {
    insist(/^[\w-]+$/.test(id), `${at}: tool_use.id: String should match pattern`);
    insist(
      answers.some((block) => block.tool_use_id === id),
      `${at}: \`tool_use\` ids were found without \`tool_result\` blocks immediately after: ${id}`,
    );
  }
  for (const { tool_use_id: id } of blocksOf(message, "tool_result")) {
    insist(
      blocksOf(messages[index - 1], "tool_use").some((use) => use.id === id),
      `${at}: unexpected \`tool_use_id\` found in \`tool_result\` blocks: ${id}`,
    );
  }
}

function checkThinking({ thinking, max_tokens, messages }) {
  if (thinking?.type !== "enabled") return;
  insist(thinking.budget_tokens >= 1024, "thinking.budget_tokens: Input should be at least 1024");
  insist(max_tokens > thinking.budget_tokens, "`max_tokens` must be greater than `thinking.budget_tokens`");
  insist(
    blocksOf(messages.at(-1), "tool_result").length === 0 || messages.at(-2).content[0].type === "thinking",
    `messages.${messages.length - 2}.content.0.type: Expected \`thinking\` or \`redacted_thinking\``,
  );
}

function read(request) {
  const { url, headers, model, messages, tools = [], max_tokens } = request;
  insist(url === "/v1/messages", "Not found", 404);
  const key = headers["x-api-key"] ?? headers.authorization?.replace("Bearer ", "");
  insist(key === ANTHROPIC_KEY, "invalid x-api-key", 401);
  insist(model.startsWith("claude-"), `model: ${model}`, 404);
  insist(max_tokens > 0, "max_tokens: Field required");
  for (const { name, input_schema } of tools) {
    insist(/^[\w-]{1,128}$/.test(name), `tools: name: String should match pattern: ${name}`);
    insist(input_schema.type === "object", "tools: input_schema.type: Input should be 'object'");
  }
  messages.forEach(checkMessage);
  const ids = messages.flatMap((message) => blocksOf(message, "tool_use").map(({ id }) => id));
  insist(new Set(ids).size === ids.length, "messages: `tool_use` ids must be unique");
  const last = messages.at(-1);
  insist(last.role === "user", "The conversation must end with a user message.");
  checkThinking(request);
  return {
    stream: Boolean(request.stream),
    tools: tools.map((tool) => tool.name),
    text: blocksOf(last, "text")
      .map(({ text }) => text)
      .join("\n"),
    responses: blocksOf(last, "tool_result").map(({ content }) => JSON.parse(content)),
  };
}

function whole(turn, request) {
  const calls =
    turn.ending === "malformed" ? [{ id: "call-broken", name: "expense", args: "200" }] : turn.calls;
  return {
    id: "msg_1",
    type: "message",
    role: "assistant",
    model: request.model,
    content: [
      ...(thinks(request) ? [THINKING] : []),
      ...(turn.text ? [{ type: "text", text: turn.text }] : []),
      ...calls.map(({ id, name, args }) => ({ type: "tool_use", id, name, input: args })),
    ],
    stop_reason: STOP[turn.ending] ?? (calls.length > 0 ? "tool_use" : "end_turn"),
    usage: {
      input_tokens: USAGE.input - USAGE.cached,
      cache_read_input_tokens: USAGE.cached,
      output_tokens: USAGE.output,
      output_tokens_details: { thinking_tokens: USAGE.thinking },
    },
  };
}

/** A block as a stream gives it: empty at first, then its deltas. */
function streamed(block) {
  if (block.type === "text") {
    return [{ ...block, text: "" }, pieces(block.text).map((text) => ({ type: "text_delta", text }))];
  }
  if (block.type === "tool_use") {
    const halves = [JSON.stringify(block.input).slice(0, 5), JSON.stringify(block.input).slice(5)];
    return [
      { ...block, input: {} },
      halves.map((partial_json) => ({ type: "input_json_delta", partial_json })),
    ];
  }
  const { thinking, signature } = block;
  return [
    { ...block, thinking: "", signature: "" },
    [
      { type: "thinking_delta", thinking },
      { type: "signature_delta", signature },
    ],
  ];
}

function frames(turn, request) {
  const { content, stop_reason, usage, ...message } = whole(turn, request);
  const events = [
    { type: "message_start", message: { ...message, content: [], stop_reason: null, usage } },
    ...content
      .map(streamed)
      .flatMap(([content_block, deltas], index) => [
        { type: "content_block_start", index, content_block },
        ...deltas.map((delta) => ({ type: "content_block_delta", index, delta })),
        { type: "content_block_stop", index },
      ]),
    ...(turn.ending === "cut"
      ? []
      : [{ type: "message_delta", delta: { stop_reason }, usage }, { type: "message_stop" }]),
  ];
  return events.map((event) => `event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`);
}

/** Anthropic's Messages API. It thinks when asked to, and wants that block back unchanged. */
export const fakeAnthropic = () =>
  fakeModel({
    env: (url) => ({ ANTHROPIC_API_KEY: ANTHROPIC_KEY, ANTHROPIC_BASE_URL: url }),
    read,
    whole,
    frames,
    error: ({ message }) => ({ type: "error", error: { type: "invalid_request_error", message } }),
  });
