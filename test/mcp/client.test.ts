import { realpathSync } from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { openApp } from "../../src/app.js";
import { parseConfig } from "../../src/config.js";
import { readServers } from "../../src/mcp/client/file.js";
import { openDesk } from "../agent/desk.js";
import { call, say } from "../fakes/gemini.js";
import { fakeMcp, overStdio } from "../fakes/mcp.js";
import { settings, testApp, writeFiles } from "../support/app.js";

const KEY = "office-key-8841";
const RULE = { if: 'tool == "pay" && args.amount >= 100' };

const CALL = `
name: call
inputs: { server: { type: string }, tool: { type: string }, args: { default: {} } }
steps:
  - { id: it, action: mcp.call, with: "\${{ inputs }}" }
`;
const oneStep = (name, action, step = {}) => ({ name, steps: [{ id: "it", action, ...step }] });

async function office(servers, files = {}, env = {}) {
  const desk = await openDesk({ "mcp.yaml": { servers }, "call.yaml": CALL, ...files }, env);
  const run = async (flow, inputs = {}) => {
    const { status, body } = await desk.post("/api/runs", { flow, inputs }, "employee");
    expect(status, body.detail).toBeLessThan(300);
    return body;
  };
  return Object.assign(desk, {
    run,
    problems: async () => (await desk.get("/api/health", "cfo")).body.file_problems,
    tool: (tool, args = {}, server = "office") => run("call", { server, tool, args }),
    ended: (started) => desk.app.engine.settled(started.run_id ?? started.runId),
    begin: (flow, inputs) =>
      desk.app.engine.start({ flow, inputs, actor: { id: "employee", channel: "api" } }),
  });
}

describe("tools as actions", () => {
  test("stdio, streamable HTTP and SSE give the same output, from every page of tools", async () => {
    const remote = await fakeMcp({ token: KEY });
    const headers = { Authorization: "Bearer ${OFFICE_KEY}" };
    const servers = {
      local: overStdio(),
      web: { url: remote.url, headers },
      old: { url: remote.sseUrl, headers, transport: "sse" },
      guessed: { url: remote.sseUrl, headers },
    };
    const names = ["local", "web", "old", "guessed"];
    const steps = names.map((id) => ({ id, action: `${id}.pay`, with: { to: "printer", amount: 5 } }));
    const desk = await office(servers, { "all.yaml": { name: "all", steps } }, { OFFICE_KEY: KEY });

    const run = await desk.run("all");
    for (const name of names) {
      expect(run.steps[name].output).toEqual({
        text: "Paid 5 to printer.",
        structured: { receipt: expect.any(Number) },
        content: [
          expect.objectContaining({ type: "text" }),
          { type: "image", data: "aGk=", mimeType: "image/png" },
        ],
      });
      expect(desk.app.actions.get(`${name}.learn`).effect).toBe("write");
      expect(desk.app.actions.get(`${name}.echo`).effect).toBe("read");
    }
    // The schema's default is the server's to apply.
    expect(remote.argumentsOf("pay")).toEqual(Array(3).fill({ to: "printer", amount: 5 }));
    expect(new Set(remote.calls.map(({ _meta }) => _meta["countersign/idempotency_key"])).size).toBe(3);
  });

  test("a process gets only its own environment, and its secrets stay out of the history", async () => {
    const env = { OFFICE_KEY: "${KEY}", REGION: "${REGION:-north}", PRICE: "$${five}", RETRIES: 3 };
    const desk = await office(
      { office: { ...overStdio(), env } },
      {},
      { KEY, VAULT_KEY: "for-the-vault-only" },
    );
    const about = await desk.tool("about");
    const { env: seen, cwd } = about.steps.it.output.structured;
    const { PATH, __CF_USER_TEXT_ENCODING: _, ...listed } = seen;
    expect(PATH).toBe(process.env.PATH);
    expect(listed).toEqual({ OFFICE_KEY: "[secret KEY]", REGION: "north", PRICE: "${five}", RETRIES: "3" });
    expect(cwd).toBe(realpathSync(desk.env.FLOWS_DIR));

    const broken = await desk.tool("broken");
    expect(broken.error).toMatchObject({
      code: "mcp_error",
      message: expect.stringContaining("Bad key [secret KEY]"),
    });
    for (const { run_id } of [about, broken])
      expect(JSON.stringify(await desk.app.engine.events(run_id))).not.toContain(KEY);
  });

  test("isError fails the step, can be retried or allowed, and opens no circuit", async () => {
    const remote = await fakeMcp();
    const closed = { server: "office", tool: "pay", args: { to: "closed" } };
    const desk = await office(
      { office: { url: remote.url } },
      {
        "stubborn.yaml": oneStep("stubborn", "office.flaky", { retry: { max: 6, delay: "1ms" } }),
        "calm.yaml": oneStep("calm", "mcp.call", { with: { ...closed, allow_error: true } }),
      },
    );
    const { run_id } = await desk.run("stubborn");
    await expect
      .poll(async () => (await desk.app.engine.view(run_id)).steps.it.output?.text)
      .toBe("Fine now.");
    expect((await desk.run("call", closed)).error).toMatchObject({
      code: "tool_error",
      message: "That account is closed.",
    });
    expect((await desk.run("calm")).steps.it.output).toMatchObject({
      is_error: true,
      text: "That account is closed.",
    });
  });

  test("unknown names get the near ones, at load and at run time", async () => {
    const { url } = await fakeMcp();
    const desk = await office({ office: { url } });
    expect((await desk.tool("ecko")).error.message).toContain('has no tool "ecko". Did you mean "echo"?');
    expect((await desk.tool("echo", {}, "ofice")).error.message).toContain('Did you mean "office"?');
    const steps = [
      { id: "a", action: "office.ecko" },
      { id: "b", action: "office.echo" },
    ];
    const files = { "mcp.yaml": { servers: { office: { url } } }, "wrong.yaml": { name: "wrong", steps } };
    await expect(testApp({ files })).rejects.toThrow(/Did you mean "office.echo"\?.*with.text is required/s);
  });

  test("a tool that the server adds becomes an action", async () => {
    const desk = await office({ office: { url: (await fakeMcp()).url } });
    await desk.tool("learn");
    await expect.poll(() => desk.app.actions.get("office.learnt")).toBeDefined();
    expect((await desk.tool("learnt")).steps.it.output.text).toBe("New trick.");
  });

  test("resources and prompts are listed and read", async () => {
    const server = "office";
    const steps = [
      { id: "notes", action: "mcp.resources", with: { server } },
      {
        id: "note",
        action: "mcp.read_resource",
        with: { server, uri: "${{ steps.notes.output.resources[3].uri }}" },
      },
      { id: "prompts", action: "mcp.prompts", with: { server } },
      { id: "prompt", action: "mcp.get_prompt", with: { server, name: "remind", args: { days: 3 } } },
    ];
    const desk = await office(
      { office: { url: (await fakeMcp()).url } },
      { "read.yaml": { name: "read", steps } },
    );
    expect((await desk.run("read")).steps).toMatchObject({
      notes: { output: { templates: [] } },
      note: { output: { text: "Text of note://4" } },
      prompts: { output: { prompts: [{ name: "remind" }] } },
      prompt: { output: { text: "Due in 3 days." } },
    });
  });

  test("progress is recorded, and cancelling the run cancels the call", async () => {
    const remote = await fakeMcp();
    const desk = await office({ office: { url: remote.url } });
    const { runId } = await desk.begin("call", { server: "office", tool: "slow" });
    await expect
      .poll(() => desk.app.engine.events(runId))
      .toContainEqual(
        expect.objectContaining({ name: "progress", data: { message: "Half way.", progress: 1, total: 2 } }),
      );
    await desk.post(`/api/runs/${runId}/cancel`, {}, "employee");
    await expect.poll(() => remote.cancelled).toBe(1);
    expect((await desk.ended({ runId })).status).toBe("cancelled");
  });
});

describe("servers that fail", () => {
  test.for([
    ["die", "60s", "mcp_disconnected", /out of paper.*may still have taken effect/],
    ["freeze", "1s", "timeout", /did not answer within 1 s/],
  ])(
    "a process that is made to %s fails that call, and is started again",
    async ([tool, timeout, code, why]) => {
      const desk = await office({ office: { ...overStdio(), timeout } });
      const pids = new Set();
      const processes = async () => {
        const { output } = (await desk.tool("about")).steps.it;
        // A frozen process may have opened the circuit.
        await desk.advance(30_000);
        return output ? pids.add(output.structured.pid).size : 0;
      };
      await expect.poll(processes).toBe(1);
      expect((await desk.tool(tool)).error).toMatchObject({ code, message: expect.stringMatching(why) });
      await expect.poll(processes).toBeGreaterThan(1);
    },
  );

  test.for(["url", "sseUrl"])(
    "a call cut off at %s is not repeated, and the next one works",
    async (address) => {
      const remote = await fakeMcp();
      const desk = await office({ office: { url: remote[address] } });
      const run = await desk.begin("call", { server: "office", tool: "slow" });
      await expect.poll(() => remote.calls).toHaveLength(1);
      remote.crash();
      expect((await desk.ended(run)).error.code).toBe("mcp_disconnected");
      await expect.poll(async () => (await desk.tool("echo", { text: "back" })).status).toBe("completed");
      expect(remote.argumentsOf("slow")).toHaveLength(1);
    },
  );

  test("a session that the server has forgotten is made again, and the call runs once", async () => {
    const remote = await fakeMcp();
    const desk = await office({ office: { url: remote.url } });
    remote.forgetSessions();
    expect((await desk.tool("pay", { to: "printer" })).status).toBe("completed");
    expect(remote.argumentsOf("pay")).toHaveLength(1);
  });

  test("dead and hung servers stop neither start-up nor the others, and doctor names them", async () => {
    const [good, down, hung, locked] = await Promise.all([
      fakeMcp(),
      fakeMcp(),
      fakeMcp(),
      fakeMcp({ token: KEY }),
    ]);
    down.goes("down");
    hung.goes("hung");
    const servers = {
      office: { url: good.url, read_only: ["ecko"], approval: { if: 'tool in ["pay", "dye"]' } },
      down: { url: down.url },
      locked: { url: locked.url },
      absent: { command: "no-such-program --stdio" },
    };
    const desk = await office(
      { ...servers, hung: { url: hung.sseUrl, transport: "sse", timeout: "50ms" } },
      {
        "later.yaml": oneStep("later", "down.echo", { with: { text: "up" } }),
        "agents/assistant.yaml": { tools: ["hung.echo", "down.*"] },
      },
    );
    expect((await desk.tool("echo", { text: "hi" })).status).toBe("completed");
    expect((await desk.run("later")).error).toMatchObject({ code: "mcp_unavailable" });

    writeFiles(desk.env.FLOWS_DIR, { "mcp.yaml": { servers } });
    await expect.poll(() => desk.app.actions.get("hung.echo")).toBeUndefined();
    expect(await desk.app.mcp.check()).toEqual([
      { level: "ok", text: 'The MCP server "office" answers, with 9 tools.' },
      { level: "warning", text: expect.stringContaining('"dye"'), fix: 'Did you mean "die"?' },
      { level: "warning", text: expect.stringContaining('"ecko"'), fix: 'Did you mean "echo"?' },
      { level: "problem", text: expect.stringContaining("it answered 503") },
      { level: "problem", text: expect.stringContaining('401, so check its "headers"') },
      { level: "problem", text: expect.stringContaining('put what follows the program in "args"') },
    ]);

    down.goes("up");
    expect((await desk.run("later")).steps.it.output.text).toBe("up");
  });
});

describe("a server's approval rule", () => {
  test("holds a flow's call across a restart, whatever is known of the server then", async () => {
    const remote = await fakeMcp();
    const approval = { ...RULE, approvers: "group:finance", quorum: 2 };
    const args = { to: "printer", amount: 200 };
    const desk = await office(
      { office: { url: remote.url, approval } },
      { "big.yaml": oneStep("big", "office.pay", { with: args }) },
    );
    expect((await desk.tool("pay", { to: "kiosk", amount: 99.5 })).status).toBe("completed");
    const run = await desk.run("big");
    const ticket = await desk.app.store.read.tickets.get(run.ticket_id);
    expect(ticket).toMatchObject({ kind: "approval", values: { tool: "office.pay", arguments: args } });
    await desk.decide(run.ticket_id, "approve", "cfo");
    await desk.restart(() => remote.goes("down"));
    remote.goes("up");
    expect(remote.calls).toHaveLength(1);

    await desk.decide(run.ticket_id, "approve", "controller");
    expect((await desk.ended(run)).status).toBe("completed");
    expect(remote.argumentsOf("pay").slice(1)).toEqual([args]);
  });

  test("asks when it cannot be evaluated; no handler gets past a rejection; a ticket expires", async () => {
    const remote = await fakeMcp();
    const sly = oneStep("sly", "office.pay", {
      with: { to: "printer" },
      on_error: "continue",
      retry: { max: 2 },
    });
    const desk = await office(
      { office: { url: remote.url, approval: { ...RULE, timeout: "1d" } } },
      { "sly.yaml": sly },
    );
    const noAmount = await desk.run("sly");
    await desk.decide(noAmount.ticket_id, "reject");
    expect((await desk.ended(noAmount)).status).toBe("rejected");

    const asText = await desk.tool("pay", { to: "printer", amount: "5" });
    expect(asText.status).toBe("waiting");
    await desk.advance(86_400_001);
    await expect.poll(async () => (await desk.ended(asText)).status).toBe("expired");
    const hopeless = await desk.tool("pay", { amount: 500 });
    expect(hopeless.error.message).toContain("to is required");
    expect(remote.calls).toEqual([]);
  });

  test("takes effect when the file is edited, and a wrong edit leaves it in force", async () => {
    const { url } = await fakeMcp();
    const desk = await office({ office: { url } });
    writeFiles(desk.env.FLOWS_DIR, { "mcp.yaml": { servers: { office: { url, approval: true } } } });
    await expect.poll(async () => (await desk.tool("echo", { text: "hi" })).status).toBe("waiting");
    writeFiles(desk.env.FLOWS_DIR, { "mcp.yaml": { servers: { office: { url, aproval: true } } } });
    await expect.poll(desk.problems).toEqual([expect.stringContaining('Did you mean "approval"?')]);
    expect((await desk.tool("echo", { text: "hi" })).status).toBe("waiting");
  });

  test("holds the tool whose name it misspells, and the health says so", async () => {
    const { url } = await fakeMcp();
    const desk = await office({ office: { url, approval: { if: 'tool == "pya" && args.amount >= 100' } } });
    expect((await desk.tool("pay", { to: "printer", amount: 200 })).status).toBe("waiting");
    expect((await desk.tool("pay", { to: "printer", amount: 5 })).status).toBe("completed");
    expect((await desk.tool("echo", { text: "hi" })).status).toBe("completed");
    expect(await desk.problems()).toEqual([expect.stringMatching(/"pya".*Did you mean "pay"/)]);
  });

  test("holds an agent's call for as long as the manager takes, and a tool's error goes to the model", async () => {
    const remote = await fakeMcp();
    const desk = await office(
      { office: { url: remote.url, approval: RULE } },
      { "agents/assistant.yaml": { tools: ["office.*"] } },
    );
    desk.gemini.script(
      call("office.pay", { to: "closed", amount: 1 }),
      call("office.echo", { text: "hi" }),
      say("No."),
    );
    await desk.chat("Pay the closed account");
    const told = desk.gemini.requests
      .at(-1)
      .contents.flatMap(({ parts }) => parts[0].functionResponse?.response ?? []);
    expect(told).toEqual([{ error: "That account is closed.", status: "failed" }, { result: "hi" }]);

    desk.gemini.script(call("office.pay", { to: "printer", amount: 200 }));
    const { status, ticket_id } = await desk.chat("Pay the printer");
    expect(status).toBe("pending_approval");
    await desk.advance(2 * 86_400_000);
    expect(remote.argumentsOf("pay")).toHaveLength(1);
    await desk.decide(ticket_id, "approve");
    expect(await desk.done(ticket_id)).toMatchObject({ status: "approved" });
    expect(desk.responses()).toMatchObject([{ name: "office.pay", response: { receipt: 2 } }]);
  });

  test("holds a tool that a model chose from mcp.list", async () => {
    const remote = await fakeMcp();
    const choose = `
name: choose
steps:
  - { id: found, action: mcp.list }
  - id: choice
    action: llm.call
    with:
      prompt: Pay the printer 300.
      data: \${{ steps.found.output.tools }}
      schema: { type: object, properties: { tool: { type: string }, args: { type: object } }, required: [tool, args] }
  - id: it
    action: mcp.call
    with: { server: office, tool: "\${{ steps.choice.output.value.tool }}", args: "\${{ steps.choice.output.value.args }}" }
`;
    const desk = await office({ office: { url: remote.url, approval: RULE } }, { "choose.yaml": choose });
    desk.gemini.script(say(JSON.stringify({ tool: "pay", args: { to: "printer", amount: 300 } })));
    const run = await desk.run("choose");
    expect(JSON.stringify(desk.gemini.requests[0].contents)).toContain("Pay somebody.");
    expect(remote.calls).toEqual([]);
    await desk.decide(run.ticket_id, "approve");
    expect((await desk.ended(run)).steps.it.output.text).toBe("Paid 300 to printer.");
  });
});

describe("a terminal as a state machine", () => {
  const INSTALL = `
name: install
inputs: { folder: { type: string }, patience: { default: 30s } }
steps:
  - { id: start, action: term.send_input, with: { text: ./install.sh } }
  - id: look
    action: term.await_output
    timeout: \${{ inputs.patience }}
    next:
      - { matches: 'Continue\\? \\[y/N\\]', to: agree }
      - { matches: "Folder:", to: folder }
      - { matches: 'Installed \\d+', to: close }
      - { on: timeout, to: close }
      - { to: end }
  - { id: agree, action: term.send_input, with: { text: "y" }, next: look }
  - { id: folder, action: term.send_input, with: { text: "\${{ inputs.folder }}" }, next: look }
  - { id: close, action: term.exit_terminal }
outputs: { last: "\${{ steps.look.status }}", closing: "\${{ steps.close.output.text }}" }
`;

  test("a flow answers each prompt by its pattern, and leaves on a timeout", async () => {
    const terminal = await fakeMcp({ kind: "terminal" });
    const desk = await office({ term: { url: terminal.url } }, { "install.yaml": INSTALL });
    expect((await desk.run("install", { folder: "/opt/app" })).outputs).toEqual({
      last: "completed",
      closing: "Closed after: ./install.sh | y | /opt/app",
    });

    const stuck = await desk.begin("install", { folder: "/slow" });
    await expect.poll(() => terminal.argumentsOf("await_output")).toHaveLength(6);
    await desk.advance(31_000);
    expect((await desk.ended(stuck)).outputs).toEqual({
      last: "failed",
      closing: "Closed after: ./install.sh | y | /slow",
    });
  });
});

describe("mcp.yaml", () => {
  const read = (text, env = {}) =>
    readServers(parseConfig(settings({ files: { "mcp.yaml": text }, env })), () => false);
  const entry = (...lines) => `servers:\n  files:\n${lines.map((line) => `    ${line}\n`).join("")}`;

  test.for([
    [
      entry("command: node", "env: { KEY: '${FILES_KEY}' }"),
      /mcp.yaml:4:17: The variable FILES_KEY is not set/,
    ],
    [entry("url: ${FILES_URL}"), /^[^\n]*FILES_URL is not set[^\n]*$/],
    [entry("command: node", "args: ['${{ secrets.KEY }}']"), /:4:12: Write a variable as \$\{NAME\}/],
    [entry("command: node", "aproval: true"), /:4:5: Unknown key "aproval". Did you mean "approval"\?/],
    [entry("command: node", "approval:"), /:4:5: "approval" is empty/],
    [
      entry("command: node", "approval: { if: tool != read_file }"),
      /:4:\d+: "read_file" cannot be read here/,
    ],
    [entry("command: node", "approval: { if: 'tool ==' }"), /:4:\d+: Cannot evaluate/],
    [entry("command: node", "approval: { remind: soon }"), /"soon" is not a duration/],
    [entry("command: node", "approval: { approvers: '${{ args.who }}' }"), /"approvers" is plain text here/],
    [entry("command: node", "timeout: 30"), /"timeout" must be a duration with its unit/],
    [entry("command: node", "url: http://127.0.0.1/mcp"), /:4:5: "url" does not go with "command"/],
    [entry("args: [server.js]"), /:2:3: Give this server a "command"/],
    [entry("url: localhost:3000"), /"url" must be an http or https address/],
    ["servers: { my.files: { command: node } }", /A server's name is a letter/],
    ['{ "mcpServers": {} }', /^[^\n]*Write "servers" here.$/],
  ])("refuses %j", ([text, message]) => expect(read(text)).rejects.toThrow(message));

  test("validation needs no keys, and takes such a server's tools on trust", async () => {
    const files = { "mcp.yaml": entry("url: ${FILES_URL}") };
    const app = await openApp({ ...parseConfig(settings({ files })), keyless: true });
    onTestFinished(() => app.close());
    expect(app.actions.get("files.anything")).toMatchObject({ effect: "write" });
    expect(app.actions.get("other.anything")).toBeUndefined();
  });

  test("a server cannot take the name of built-in actions", async () => {
    const servers = { ledger: { command: "node" }, mcp: { command: "node" } };
    await expect(testApp({ files: { "mcp.yaml": { servers } } })).rejects.toThrow(
      /named ledger\.\*.*named mcp\.\*/s,
    );
  });

  test.for(["mcp.json", "MCP.YAML"])("is also found as %s", async (name) => {
    const config = parseConfig(settings({ files: { [name]: { servers: { files: { command: "node" } } } } }));
    expect(await readServers(config, () => false)).toMatchObject([{ name: "files" }]);
  });

  test("a file from Notepad reads like a clean one, and an empty one lists nothing", async () => {
    const text = entry("url: http://127.0.0.1/mcp", "approval: { if: 'tool != \"read\"' }");
    expect(await read(Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le"))).toEqual(
      await read(text),
    );
    expect(await read("# none yet\n")).toEqual([]);
  });
});
