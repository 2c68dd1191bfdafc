import { existsSync, readFileSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { ToolListChangedNotificationSchema } from "@modelcontextprotocol/sdk/types.js";
import { describe, expect, onTestFinished, test } from "vitest";
import { createToken } from "../../src/people/tokens.js";
import { fakeMcp } from "../fakes/mcp.js";
import { as, ROOT, scratch, writeFiles } from "../support/app.js";
import { CLI } from "../support/service.js";
import { openDesk } from "../telegram/desk.js";

const FILESYSTEM = join(ROOT, "node_modules/@modelcontextprotocol/server-filesystem/dist/index.js");
const MODES = { local: {}, secure: { PUBLIC_URL: "https://approvals.example.com" } };
const PAY = { name: "pay", arguments: { to: "printer", amount: 200 } };

async function connect(transport) {
  const client = new Client({ name: "test", version: "1" });
  await client.connect(transport);
  onTestFinished(() => client.close());
  return client;
}

const overHttp = (url, headers = {}) =>
  connect(new StreamableHTTPClientTransport(new URL(url), { requestInit: { headers } }));
const asPerson = (url, person = "employee") => overHttp(url, { "x-countersign-user": person });
const textOf = (result) => result.content[0].text;
const factsOf = (result) => result._meta.countersign;

/** The fake office behind the gateway. With `wait: 0s`, a held call says at once that it is pending. */
async function guarded(more = {}) {
  const remote = await fakeMcp();
  const server = { url: remote.url, approval: { if: 'tool == "pay"' }, ...more };
  const opened = await openDesk({ files: { "mcp.yaml": { servers: { office: server } } } });
  const { desk } = opened;
  const client = (person = "employee") => asPerson(`${desk.url}/mcp/office`, person);
  const agent = await client();
  // From here on, the client checks results against the tools' output schemas.
  await agent.listTools();
  const decide = async (ticket, decision, reason = undefined) => {
    const { run } = await desk.app.approvals.decide(ticket, { decision, reason }, as("lead"));
    return desk.app.engine.settled(run.runId);
  };
  return { ...opened, remote, server, client, agent, decide };
}

describe("the real filesystem server", () => {
  async function openFiles(mode) {
    const folder = realpathSync(scratch({ "note.txt": "Paper is low." }));
    const mcp = `
servers:
  files:
    command: node
    args: [${JSON.stringify(FILESYSTEM)}, "\${SHARED_FOLDER}"]
    approval: { if: 'tool != "read_text_file"', approvers: manager }
`;
    const opened = await openDesk({
      files: { "mcp.yaml": mcp },
      env: { ...MODES[mode], SHARED_FOLDER: folder },
    });
    return { ...opened, folder };
  }

  async function story({ desk, telegram, lead, folder }, client, reconnect) {
    expect((await client.listTools()).tools.map(({ name }) => name)).toContain("write_file");
    const read = await client.callTool({
      name: "read_text_file",
      arguments: { path: join(folder, "note.txt") },
    });
    expect(read.structuredContent).toEqual({ content: "Paper is low." });

    const path = join(folder, "order.txt");
    const write = { name: "write_file", arguments: { path, content: "<b>10 reams</b> & ${{ 1 + 1 }}" } };
    const progress = [];
    const first = client.callTool(write, undefined, { onprogress: ({ message }) => progress.push(message) });
    const card = await telegram.nextCard(lead.id);
    expect(card.text).toContain("files.write_file");
    expect(card.text).toContain(JSON.stringify(write.arguments, null, 2));
    await expect.poll(() => progress.join()).toContain("Waiting for approval from Team Lead");

    await desk.restart();
    expect(factsOf(await first).status).toBe("pending");
    expect(existsSync(path)).toBe(false);
    const second = (await reconnect()).callTool(write);
    await lead.taps(card, "Approve");
    expect(await second).toMatchObject({ structuredContent: { content: `Successfully wrote to ${path}` } });
    expect(readFileSync(path, "utf8")).toBe(write.arguments.content);
    expect((await desk.app.store.read.tickets.list({})).items).toHaveLength(1);
  }

  test.for(["local", "secure"])(
    "over HTTP in %s mode, a write waits for a tap across a restart",
    async (mode) => {
      const opened = await openFiles(mode);
      const url = () => `${opened.desk.url}/mcp/files`;
      const { token } = await createToken(opened.desk.app, { person: "employee" }, as("cfo"));
      const open = () =>
        mode === "local" ? asPerson(url()) : overHttp(url(), { authorization: `Bearer ${token}` });
      await expect(overHttp(url())).rejects.toMatchObject({ code: mode === "local" ? 403 : 401 });
      await story(opened, await open(), open);
    },
  );

  test.for(["local", "secure"])(
    "over stdio in %s mode, the same client outlives the restart",
    async (mode) => {
      const opened = await openFiles(mode);
      const args = [...CLI, "mcp", "files", "--as", "employee"];
      const client = await connect(
        new StdioClientTransport({ command: process.execPath, args, env: opened.desk.env, cwd: scratch() }),
      );
      await story(opened, client, () => client);
    },
  );
});

describe("what needs no approval", () => {
  test("tools, results, errors, resources and prompts are the server's own", async () => {
    const { remote, agent, desk } = await guarded({ approval: false });
    const direct = await overHttp(remote.url);
    const { tools } = await agent.listTools();
    expect(tools).toHaveLength(9);
    expect(tools.slice(0, 3)).toEqual((await direct.listTools()).tools);
    expect(agent.getServerVersion()).toEqual(direct.getServerVersion());
    expect(agent.getInstructions()).toBe("Mind the till.");
    expect((await agent.listResources()).resources).toHaveLength(4);

    const asks = [
      (client) => client.callTool({ name: "echo", arguments: { text: "hi" } }),
      (client) => client.callTool({ name: "pay", arguments: { to: "closed" } }),
      (client) => client.callTool({ name: "broken" }).catch(({ code }) => code),
      (client) => client.readResource({ uri: "note://2" }),
      (client) => client.readResource({ uri: "note://9" }).catch(({ code }) => code),
      (client) => client.listPrompts(),
      (client) => client.getPrompt({ name: "remind", arguments: { days: "2" } }),
    ];
    for (const ask of asks) expect(await ask(agent)).toEqual(await ask(direct));
    expect((await desk.app.store.read.runs.list({})).items).toEqual([]);
  });

  test("a change of tools reaches the client that caused it, and one that only listens", async () => {
    const { desk } = await guarded();
    const url = `${desk.url}/mcp/office`;
    const headers = { "x-countersign-user": "employee" };
    const listening = await fetch(url, { headers });
    // As over stdio, this client has no stream but its call's own.
    const onlyPosts = async (to, init) =>
      init.method === "POST" ? fetch(to, init) : new Response(null, { status: 405 });
    const caller = await connect(
      new StreamableHTTPClientTransport(new URL(url), { requestInit: { headers }, fetch: onlyPosts }),
    );
    const heard = new Promise((resolve) =>
      caller.setNotificationHandler(ToolListChangedNotificationSchema, resolve),
    );
    expect(caller.getServerCapabilities().tools).toEqual({ listChanged: true });
    await Promise.all([caller.callTool({ name: "learn" }), heard]);
    expect((await caller.listTools()).tools.at(-1).name).toBe("learnt");
    const { value } = await listening.body.pipeThrough(new TextDecoderStream()).getReader().read();
    expect(value).toContain('data: {"jsonrpc":"2.0","method":"notifications/tools/list_changed"}');
  });

  test("progress and cancellation pass through", async () => {
    const { remote, agent } = await guarded();
    const [cancel, progress] = [new AbortController(), []];
    const call = agent.callTool({ name: "slow" }, undefined, {
      signal: cancel.signal,
      onprogress: (p) => progress.push(p),
    });
    await expect.poll(() => progress).toEqual([{ progress: 1, total: 2, message: "Half way." }]);
    cancel.abort();
    await expect(call).rejects.toThrow();
    await expect.poll(() => remote.cancelled).toBe(1);
  });

  test("wrong names, hopeless arguments and a dead server get an error, and no card", async () => {
    const { remote, agent, desk } = await guarded();
    await expect(asPerson(`${desk.url}/mcp/ofice`)).rejects.toThrow(/Did you mean \\"office\\"/);
    expect(textOf(await agent.callTool({ name: "pai" }))).toContain('Did you mean "pay"?');
    expect(textOf(await agent.callTool({ name: "pay", arguments: { amount: 5 } }))).toContain(
      "to is required",
    );
    await desk.restart(() => remote.goes("down"));
    const result = await (await asPerson(`${desk.url}/mcp/office`)).callTool(PAY);
    expect(result).toMatchObject({
      isError: true,
      content: [{ text: expect.stringContaining("is not available") }],
    });
    expect(await desk.app.store.read.tickets.countOpen()).toBe(0);
  });
});

describe("a held call", () => {
  test("is joined by the same person's same call, runs once, and is collected once", async () => {
    const { remote, agent, client, decide } = await guarded({ wait: "0s" });
    const reordered = { name: "pay", arguments: { amount: 200, to: "printer" } };
    const [first, twin] = await Promise.all([agent.callTool(PAY), (await client()).callTool(reordered)]);
    expect(first.isError).toBe(true);
    expect(textOf(first)).toMatch(/pending.*Team Lead.*same call again/);
    expect(factsOf(twin)).toEqual(factsOf(first));
    const { ticket_id } = factsOf(first);
    const others = [
      await (await client("colleague")).callTool(PAY),
      await agent.callTool({ name: "pay", arguments: { to: "printer", amount: 201 } }),
    ];
    for (const other of others) expect(factsOf(other).ticket_id).not.toBe(ticket_id);

    await decide(ticket_id, "approve");
    expect(await agent.callTool(PAY)).toEqual({
      content: [
        { type: "text", text: "Paid 200 to printer." },
        { type: "image", data: "aGk=", mimeType: "image/png" },
      ],
      structuredContent: { receipt: 1 },
    });
    const again = factsOf(await agent.callTool(PAY));
    expect(again.status).toBe("pending");
    expect(again.ticket_id).not.toBe(ticket_id);
    expect(remote.argumentsOf("pay")).toEqual([PAY.arguments]);
  });

  test("is not collected by a call that its client has given up on", async () => {
    const { remote, agent, telegram, lead, desk } = await guarded();
    const cancel = new AbortController();
    const abandoned = agent.callTool(PAY, undefined, { signal: cancel.signal });
    const card = await telegram.nextCard(lead.id);
    const heard = new Promise((resolve) => desk.app.store.listen("mcp_cancel", resolve));
    cancel.abort();
    await Promise.all([expect(abandoned).rejects.toThrow(), heard]);
    await lead.taps(card, "Approve");
    await expect
      .poll(async () => (await desk.app.store.read.runs.list({})).items[0].status)
      .toBe("completed");
    expect((await agent.callTool(PAY)).structuredContent).toEqual({ receipt: 1 });
    expect(remote.calls).toHaveLength(1);
  });

  test("gives a rejection's reason, and a tool's own error, which the card shows as a failure", async () => {
    const { remote, agent, decide, telegram, lead } = await guarded({ wait: "0s" });
    const closed = { name: "pay", arguments: { to: "closed" } };
    const { ticket_id } = factsOf(await agent.callTool(closed));
    const card = await telegram.nextCard(lead.id);
    await decide(ticket_id, "approve");
    expect(await agent.callTool(closed)).toEqual({
      isError: true,
      content: [{ type: "text", text: "That account is closed." }],
      _meta: { bank: "refused" },
    });
    await telegram.shows(card, "The request then failed");

    const waiting = await agent.callTool(PAY);
    await decide(factsOf(waiting).ticket_id, "reject", "Get three quotes first");
    const rejected = await agent.callTool(PAY);
    expect(rejected.isError).toBe(true);
    expect(textOf(rejected)).toContain("rejected by Team Lead. Reason: Get three quotes first.");
    expect(remote.calls).toHaveLength(1);
  });

  test("is still joined after the rule is lifted, and forgotten a week after its end", async () => {
    const { remote, agent, server, desk, decide } = await guarded({ wait: "0s" });
    const { ticket_id } = factsOf(await agent.callTool(PAY));
    writeFiles(desk.env.FLOWS_DIR, { "mcp.yaml": { servers: { office: { ...server, approval: false } } } });
    await expect.poll(() => desk.app.mcp.require("office").settings.approval).toBeUndefined();
    expect(factsOf(await agent.callTool(PAY)).ticket_id).toBe(ticket_id);
    await decide(ticket_id, "reject");
    await desk.advance(8 * 86_400_000);
    expect((await agent.callTool(PAY)).structuredContent).toEqual({ receipt: 1 });
    expect(remote.calls).toHaveLength(1);
  });

  test("cannot be approved over MCP, even by its approver", async () => {
    const { remote, agent, desk } = await guarded({ wait: "0s", approval: { approvers: "requester" } });
    const { ticket_id } = factsOf(await agent.callTool(PAY));
    const own = await asPerson(`${desk.url}/mcp`);
    const refused = await own.callTool({ name: "signal", arguments: { ticket_id, decision: "approve" } });
    expect(refused.isError).toBe(true);
    expect(factsOf(await agent.callTool(PAY))).toMatchObject({ status: "pending", ticket_id });
    expect(remote.calls).toEqual([]);
  });

  test("that is cut off in the middle asks its approver, and is not sent again", async () => {
    const { remote, desk, client, telegram, lead } = await guarded({ wait: "0s", approval: true });
    const slow = async () => (await client()).callTool({ name: "slow" });
    await slow();
    await lead.taps(await telegram.nextCard(lead.id), "Approve");
    await expect.poll(() => remote.calls).toHaveLength(1);
    // With no time to finish, the effect is left as a crash leaves it.
    await desk.app.store.stopJobs(0);
    await desk.restart(() => desk.clock.move(60_000));

    const doubt = await telegram.nextCard(lead.id, "may have happened");
    expect(textOf(await slow())).toContain("whether it has run from Team Lead");
    await lead.taps(doubt, "Mark done");
    expect(textOf(await slow())).toContain("confirmed that it ran");
    expect(remote.calls).toHaveLength(1);
  });
});
