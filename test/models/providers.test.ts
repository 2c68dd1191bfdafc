import { describe, expect, test } from "vitest";
import { createModels } from "../../src/agent/models/index.js";
import { parseConfig } from "../../src/config.js";
import { fakeAnthropic, THINKING } from "../fakes/anthropic.js";
import { fakeGemini, signatureOf } from "../fakes/gemini.js";
import { blocked, call, cut, drop, fail, hang, malformed, say, together, tokenCap } from "../fakes/model.js";
import { fakeOpenAi } from "../fakes/openai.js";
import { scratch } from "../support/app.js";
import { PROVIDERS, started } from "./support.js";

const user = (text) => ({ role: "user", parts: [{ text }] });
const answers = (calls, response) => ({
  role: "user",
  parts: calls.map(({ id, name }) => ({ functionResponse: { id, name, response } })),
});
const tool = (name) => ({ name, description: name, parameters: { type: "object", properties: {} } });
const HELLO = { history: [user("Hello")] };

function open(env, yaml = undefined) {
  const logged = [];
  const config = parseConfig({ ...env, FLOWS_DIR: scratch(yaml ? { "models.yaml": yaml } : {}) });
  const models = createModels({
    config,
    clock: { now: Date.now },
    log: { warn: (line) => logged.push(line) },
  });
  const seen = [];
  models.observe((observation) => seen.push(observation));
  return { models, seen, logged };
}

describe.each(PROVIDERS)("$name", ({ name, fake, key }) => {
  async function connected(env = {}) {
    const server = await started(fake);
    const opened = open({ ...server.env, ...env });
    return { server, model: opened.models.get(name), ...opened };
  }

  test.each([false, true])(
    "takes parallel calls and their late outcome (streaming: %s)",
    async (streaming) => {
      const { server, model } = await connected();
      const tools = ["files.read", "files__read", "crm.find"].map(tool);
      const deltas = [];
      const request = { tools, onText: streaming ? (delta) => deltas.push(delta) : undefined };
      server.script((seen) =>
        together(say("On it now."), ...seen.tools.map((each) => call(each, { path: "é" }))),
      );

      const first = await model.generate({ ...request, history: [user("Read them")] });
      expect(first.calls.map((made) => [made.name, made.args])).toEqual(
        tools.map((t) => [t.name, { path: "é" }]),
      );
      expect(first.text).toBe("On it now.");
      expect(deltas).toEqual(streaming ? ["On ", "it ", "now."] : []);
      expect(first.usage).toEqual({
        inputTokens: 100,
        cachedTokens: 40,
        outputTokens: 20,
        thinkingTokens: 5,
      });

      const history = [user("Read them"), first.content, answers(first.calls, { status: "pending" })];
      const waiting = await model.generate({ ...request, history });
      history.push(
        waiting.content,
        user("Any news?"),
        first.content,
        answers(first.calls, { status: "approved" }),
      );
      expect((await model.generate({ ...request, history })).text).toContain("approved");
      expect(server.refusals).toEqual([]);
    },
  );

  test("retries 429, 5xx and a dropped connection", async () => {
    const { server, model, seen } = await connected();
    server.script(drop(), fail(429), fail(500), say("Here."));
    expect((await model.generate(HELLO)).text).toBe("Here.");
    expect(seen.map((one) => one.failure)).toEqual(["model_down", "model_down", "model_down", undefined]);
  });

  test("gives up after five attempts, or at once if the wait would pass the deadline", async () => {
    const { server, model } = await connected();
    server.always(fail(503));
    await expect(model.generate(HELLO)).rejects.toThrow(/unavailable \(HTTP 503\)/);
    expect(server.requests).toHaveLength(5);
    server.always(fail(429, "Slow down.", { retryAfter: 3600 }));
    await expect(model.generate(HELLO)).rejects.toThrow(/rate limit/);
    expect(server.requests).toHaveLength(6);
  });

  test("ends a hang at the deadline, and when the caller aborts", async () => {
    const { server, model } = await connected();
    const caller = new AbortController();
    server.always(hang());
    server.script(() => caller.abort(new Error("Cancelled")) ?? hang());
    await expect(model.generate({ ...HELLO, signal: caller.signal })).rejects.toThrow("Cancelled");
    await expect(model.generate({ ...HELLO, timeoutMs: 50 })).rejects.toThrow(/did not answer in time/);
  });

  test("names the setting for a wrong key, and never the key", async () => {
    const { server, model, logged } = await connected({ [key]: "wrong-secret-value" });
    const error = await model.generate(HELLO).catch((thrown) => thrown);
    expect(error).toMatchObject({ code: "model_key", message: expect.stringContaining(key) });
    expect(JSON.stringify([error.message, logged])).not.toContain("wrong-secret-value");
    expect(server.requests).toHaveLength(1);
  });

  test("tells each kind of bad reply apart, without trying again", async () => {
    const { server, model, models } = await connected();
    const cases = [
      [blocked(), "model_blocked"],
      [malformed(), "model_malformed_call"],
      [tokenCap(), "model_token_cap"],
      [say(""), "model_empty"],
      [fail(400, "The prompt is too long."), "model_bad_request"],
    ];
    for (const [step, code] of cases) {
      server.script(step);
      await expect(model.generate(HELLO)).rejects.toMatchObject({ code });
    }
    server.script(cut("Half a"));
    await expect(model.generate({ ...HELLO, onText() {} })).rejects.toMatchObject({ code: "model_cut" });
    expect(server.requests).toHaveLength(cases.length + 1);
    const retired = models.get(`${name.split("/")[0]}/retired`);
    await expect(retired.generate(HELLO)).rejects.toMatchObject({ code: "model_unknown" });
  });

  test("carries on a history that other providers made", async () => {
    const { server, model } = await connected();
    const made = { id: `odd.${"x".repeat(50)}`, name: "expense", args: {} };
    const theirs = [
      { opaque: { provider: "other", block: { type: "x" } } },
      { text: "" },
      { functionCall: made },
    ];
    const history = [
      user("Go"),
      { role: "model", parts: [{ text: "Fine." }] },
      { role: "model", parts: theirs },
      answers([made], { status: "approved" }),
    ];
    expect((await model.generate({ history, tools: [tool("expense")] })).text).toContain("approved");
    expect(server.refusals).toEqual([]);
  });
});

test("Gemini's signatures stay on their parts, and calls get ids of their own", async () => {
  const gemini = await started(fakeGemini);
  const model = open(gemini.env).models.get();
  gemini.script(
    together(call("un.declared", {}, { id: null }), call("b", {}, { id: "x" }), call("c", {}, { id: "x" })),
  );
  const { content, calls } = await model.generate({ ...HELLO, onText() {} });
  expect(content.parts.map((part) => part.thoughtSignature)).toEqual([
    signatureOf("un.declared"),
    undefined,
    undefined,
  ]);
  expect(calls.map(({ id }) => id)).toEqual([
    expect.stringMatching(/^call_/),
    "x",
    expect.stringMatching(/^call_/),
  ]);

  gemini.script(say("All three done."));
  const next = await model.generate({ history: [user("Hello"), content, answers(calls, {})], onText() {} });
  expect(gemini.requests[1].contents[1]).toEqual(content);
  expect(next.content.parts).toEqual([
    { text: "All three done." },
    { text: "", thoughtSignature: signatureOf("words") },
  ]);
});

test("Anthropic gets its thinking back, and goes on without it where it is refused", async () => {
  const anthropic = await started(fakeAnthropic);
  const yaml = "default: deep\nmodels:\n  deep: { model: claude-sonnet-4-6, thinking_budget: 2000 }";
  const model = open(anthropic.env, yaml).models.get();
  anthropic.script(call("expense"));
  const { content, calls } = await model.generate({ ...HELLO, onText() {} });
  await model.generate({ history: [user("Hello"), content, answers(calls, {})] });
  expect(anthropic.requests[1].messages[1].content[0]).toEqual(THINKING);
  expect(anthropic.requests[1]).toMatchObject({
    thinking: { budget_tokens: 2000 },
    cache_control: { type: "ephemeral" },
  });
  expect(anthropic.refusals).toEqual([]);

  const unsigned = { role: "model", parts: content.parts.slice(1) };
  const reply = await model.generate({
    history: [user("Hello"), unsigned, answers(calls, { status: "approved" })],
  });
  expect(reply.text).toContain("approved");
});

describe("models.yaml", () => {
  test("an alias carries its settings, and a request's own lie over them", async () => {
    const [gemini, openai] = [await started(fakeGemini), await started(fakeOpenAi)];
    const { models } = open(
      { ...gemini.env, ...openai.env },
      `models:
        quick: { model: gemini-3.8-flash, thinking_level: low, temperature: 0.2, max_output_tokens: 50 }
        other: { model: gpt-5, thinking_level: high, max_output_tokens: 60 }`,
    );
    await models.get("quick").generate({ ...HELLO, settings: { max_output_tokens: 70 } });
    await models.get("other").generate(HELLO);
    expect(gemini.requests[0].generationConfig).toEqual({
      maxOutputTokens: 70,
      thinkingConfig: { thinkingLevel: "LOW" },
    });
    expect(openai.requests[0]).toMatchObject({ reasoning_effort: "high", max_completion_tokens: 60 });
    await expect(models.get("quik").generate(HELLO)).rejects.toThrow('Did you mean "quick"?');
  });

  test("the fallback answers for a model that is down, but not for a blocked prompt", async () => {
    const [gemini, local] = [await started(fakeGemini), await started(fakeOpenAi, { key: "" })];
    const { models } = open(
      { ...gemini.env, OPENAI_API_KEY: "only-for-openai" },
      `fallback: local\nmodels:\n  local: { model: openai/meta/llama, base_url: "${local.url}/v1" }`,
    );
    gemini.always(fail(503));
    expect((await models.get().generate(HELLO)).model).toBe("openai/meta/llama");
    expect(local.requests[0].headers.authorization).not.toContain("only-for-openai");
    gemini.always(blocked());
    await expect(models.get().generate(HELLO)).rejects.toMatchObject({ code: "model_blocked" });
    expect(local.requests).toHaveLength(1);
  });

  test("with no key at all, any model is pattern matching; with some, a missing key is named", async () => {
    expect(open({}).models.get("claude-sonnet-5-5").name).toBe("patterns");
    expect(open({ GOOGLE_API_KEY: "some-key" }, "default: patterns").models.get().name).toBe("patterns");
    const { models } = open({ GOOGLE_API_KEY: "some-key" });
    await expect(models.get("claude-sonnet-5-5").generate(HELLO)).rejects.toThrow("Set ANTHROPIC_API_KEY");
  });

  test.each([
    [
      "models:\n  a: { model: gpt-5, temprature: 1 }",
      /models.yaml:2:\d+: Unknown key "temprature". Did you mean/,
    ],
    ["default: fst\nmodels: { fast: gpt-5 }", /models.yaml:1:1: "fst" is not a model.*"fast"/],
    ["models:\n  a: { model: gpt-5, api_key_env: sk-123 }", /not the key itself/],
    ["- gpt-5", /The file must be a map/],
  ])("a wrong file is refused with its place: %s", (yaml, message) => {
    expect(() => open({}, yaml)).toThrow(message);
  });
});
