import { FunctionTool, Gemini, LlmAgent, LogLevel, setLogLevel } from "@google/adk";
import { AdkApiClient, AdkApiServer } from "@google/adk-devtools";
import { expect, onTestFinished, test, vi } from "vitest";
import { call, fakeGemini, GEMINI_KEY, say } from "../fakes/gemini.js";
import { started } from "../models/support.js";
import { testService } from "../support/service.js";

const APP = "human_tool_confirmation";
const WHO = { appName: APP, userId: "user", sessionId: "s1" };

async function ours() {
  const gemini = await started(fakeGemini);
  const service = await testService({ env: gemini.env });
  return { gemini, client: new AdkApiClient({ backendUrl: service.url }) };
}

/** ADK's own server, with the same agent on the same fake model. Its traces stay in memory. */
async function theirs() {
  for (const name of Object.keys(process.env).filter((key) => key.startsWith("OTEL_")))
    vi.stubEnv(name, undefined);
  setLogLevel(LogLevel.ERROR);
  const gemini = await started(fakeGemini);
  class LoopbackGemini extends Gemini {
    getHttpOptions() {
      return { baseUrl: gemini.url };
    }
  }
  const reimburse = new FunctionTool({
    name: "reimburse",
    description: "Reimburse an amount.",
    parameters: { type: "OBJECT", properties: { amount: { type: "NUMBER" } } },
    requireConfirmation: ({ amount }) => amount > 1000,
    execute: () => ({ status: "ok" }),
  });
  const model = new LoopbackGemini({ model: "gemini-flash-latest", apiKey: GEMINI_KEY, vertexai: false });
  const agent = new LlmAgent({ name: APP, model, tools: [reimburse] });
  const file = {
    load: async () => agent,
    [Symbol.asyncDispose]: async () => {},
  };
  const agentLoader = { listAgents: async () => [APP], getAgentFile: async () => file };
  const server = new AdkApiServer({ host: "127.0.0.1", agentLoader, logLevel: LogLevel.ERROR });
  await server.start();
  onTestFinished(() => server.stop());
  return { gemini, client: new AdkApiClient({ backendUrl: server.url }) };
}

async function run(client, newMessage, streaming = false) {
  const events = [];
  for await (const event of client.runAsync({ ...WHO, newMessage, streaming })) events.push(event);
  return events;
}

async function confirmation({ gemini, client }, confirmed) {
  gemini.script(call("reimburse", { amount: 1500 }, { id: "c1" }), say("That is settled."));
  await client.createSession({ ...WHO, state: { team_name: "sales" } });
  const asked = await run(client, "Reimburse 1500");
  const { id, name } = asked.at(-1).content.parts[0].functionCall;
  const answered = await run(client, {
    role: "user",
    parts: [{ functionResponse: { id, name, response: { confirmed } } }],
  });
  const session = await client.getSession(WHO);
  expect(gemini.refusals).toEqual([]);

  // Ids, times and the default hint's wording are each server's own.
  const comparable = ({ author, content, longRunningToolIds = [], actions }) =>
    JSON.parse(
      JSON.stringify({ author, content, longRunningToolIds, actions }, (key, value) =>
        key === "hint" ? typeof value : value === id ? "confirmation" : value,
      ),
    );
  return {
    asked: asked.map(comparable),
    answered: answered.map(comparable),
    session: session.events.map(comparable),
    state: session.state,
    modelCalls: gemini.requests.length,
  };
}

test("a confirmation gives the events that ADK's own server gives", async () => {
  const expected = await confirmation(await theirs(), true);
  expect(expected.answered).toHaveLength(2);
  expect(await confirmation(await ours(), true)).toEqual(expected);
});

test("a rejection gives them too, with the outcome added to the error", async () => {
  const expected = await confirmation(await theirs(), false);
  expect(expected.answered[0].content.parts[0].functionResponse.response.error).toMatch(/rejected/);
  expect(await confirmation(await ours(), false)).toMatchObject(expected);
});

test("state is shared between sessions and users as ADK's own server shares it", async () => {
  async function states({ client }) {
    await client.createSession({ ...WHO, state: { "temp:first": 0 } });
    const stateDelta = { own: 1, "user:desk": 2, "app:motto": 3, "temp:mood": 4 };
    for await (const _ of client.runAsync({ ...WHO, newMessage: "Hello", streaming: false, stateDelta }));
    const { state, events } = await client.getSession(WHO);
    const later = await client.createSession({ ...WHO, sessionId: "s2" });
    const other = await client.createSession({ ...WHO, userId: "other" });
    return [state, events[0].actions.stateDelta, later.state, other.state];
  }
  const expected = await states(await theirs());
  expect(expected.at(-1)).toEqual({ "app:motto": 3 });
  expect(await states(await ours())).toEqual(expected);
});

test("the client lists apps, streams, reports errors and deletes", async () => {
  const { gemini, client } = await ours();
  expect(await client.listApps()).toContain(APP);
  await expect(run(client, "Hello")).rejects.toThrow(/Session not found/);
  await client.createSession(WHO);
  await expect(client.createSession(WHO)).rejects.toThrow(/already/);

  gemini.script(say("Hello to you."));
  const events = await run(client, "Hello", true);
  expect(events.map(({ partial, content }) => [partial, content.parts[0].text])).toEqual([
    [true, "Hello "],
    [true, "to "],
    [true, "you."],
    [undefined, "Hello to you."],
  ]);

  expect(await client.listAllSessions({ userId: "user" })).toMatchObject([{ id: "s1", appName: APP }]);
  await client.deleteSession(WHO);
  expect(await client.listSessions(WHO)).toEqual([]);
});
