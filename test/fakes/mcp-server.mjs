// Two small MCP servers on the official SDK: an office with tools that misbehave, and a terminal.
// `node mcp-server.mjs office|terminal` serves one over stdio; mcp.ts serves them over HTTP and SSE.

import { fileURLToPath } from "node:url";
import { Server } from "@modelcontextprotocol/sdk/server/index.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import * as mcp from "@modelcontextprotocol/sdk/types.js";

const PAGE = 3;
const READS = { annotations: { readOnlyHint: true } };
const TEXT = { type: "string" };

const says = (text) => ({ content: [{ type: "text", text }] });
const fails = (text) => ({ ...says(text), isError: true });
const takes = (properties, required = Object.keys(properties)) => ({
  inputSchema: { type: "object", properties, required },
});

function page(kind, items, cursor = "0") {
  const end = Number(cursor) + PAGE;
  return {
    [kind]: items.slice(Number(cursor), end),
    nextCursor: end < items.length ? String(end) : undefined,
  };
}

function office(state, server) {
  const tools = {
    echo: { ...READS, ...takes({ text: TEXT }), description: "Say it back.", run: ({ text }) => says(text) },
    pay: {
      description: "Pay somebody.",
      // The pattern needs backtracking, as those that zod writes for an email address do.
      ...takes({ to: { ...TEXT, pattern: "^(?!\\.)" }, amount: {}, currency: { ...TEXT, default: "EUR" } }, [
        "to",
      ]),
      outputSchema: { type: "object", properties: { receipt: { type: "integer" } }, required: ["receipt"] },
      run({ to, amount }) {
        if (to === "closed") return { ...fails("That account is closed."), _meta: { bank: "refused" } };
        const receipt = state.calls.filter(({ name }) => name === "pay").length;
        const image = { type: "image", data: "aGk=", mimeType: "image/png" };
        return {
          content: [...says(`Paid ${amount} to ${to}.`).content, image],
          structuredContent: { receipt },
        };
      },
    },
    flaky: { run: () => (state.calls.length < 7 ? fails("Try later.") : says("Fine now.")) },
    broken: {
      run() {
        throw new mcp.McpError(mcp.ErrorCode.InvalidParams, `Bad key ${process.env.OFFICE_KEY ?? "none"}`);
      },
    },
    slow: {
      async run(_, { signal, sendNotification, _meta }) {
        const params = { progressToken: _meta.progressToken, progress: 1, total: 2, message: "Half way." };
        await sendNotification({ method: "notifications/progress", params });
        await new Promise((resolve) => {
          state.finish = resolve;
          signal.addEventListener("abort", resolve);
        });
        if (signal.aborted) state.cancelled++;
        return says("Finished.");
      },
    },
    about: {
      ...READS,
      run: () => ({
        content: [],
        structuredContent: { pid: process.pid, cwd: process.cwd(), env: process.env },
      }),
    },
    die: {
      run: () =>
        process.stderr.write("Error: out of paper\n", () => process.exit(1)) && new Promise(() => {}),
    },
    freeze: { run: () => process.stdin.removeAllListeners("data").resume() && new Promise(() => {}) },
    learn: {
      async run(_, { sendNotification }) {
        tools.learnt = { run: () => says("New trick.") };
        await sendNotification({ method: "notifications/tools/list_changed" });
        return says("Learnt.");
      },
    },
  };
  const notes = [1, 2, 3, 4].map((n) => ({ uri: `note://${n}`, name: `Note ${n}` }));
  server.registerCapabilities({ resources: {}, prompts: {} });
  server.setRequestHandler(mcp.ListResourcesRequestSchema, ({ params }) =>
    page("resources", notes, params?.cursor),
  );
  server.setRequestHandler(mcp.ReadResourceRequestSchema, ({ params: { uri } }) => {
    if (!notes.some((note) => note.uri === uri)) throw new mcp.McpError(-32002, "Resource not found");
    return { contents: [{ uri, text: `Text of ${uri}` }] };
  });
  server.setRequestHandler(mcp.ListPromptsRequestSchema, () => ({ prompts: [{ name: "remind" }] }));
  server.setRequestHandler(mcp.GetPromptRequestSchema, ({ params }) => ({
    messages: [{ role: "user", content: { type: "text", text: `Due in ${params.arguments.days} days.` } }],
  }));
  return tools;
}

/** An installer that asks two questions, and then hangs unless it was given the right folder. */
function terminal() {
  const typed = [];
  const screens = ["$ ", "Continue? [y/N] ", "Folder: ", "Installed 3 packages.\n$ "];
  return {
    send_input: { ...takes({ text: TEXT }), run: ({ text }) => says(`Sent line ${typed.push(text)}.`) },
    await_output: {
      ...READS,
      run: () => (typed[2] === "/slow" ? new Promise(() => {}) : says(screens[typed.length])),
    },
    exit_terminal: { run: () => says(`Closed after: ${typed.splice(0).join(" | ")}`) },
  };
}

export const newState = () => ({ calls: [], cancelled: 0, finish() {} });

export function fakeServer(kind, state = newState()) {
  const server = new Server(
    { name: `fake-${kind}`, version: "1.2.3" },
    { capabilities: { tools: { listChanged: true } }, instructions: "Mind the till." },
  );
  const tools = { office, terminal }[kind](state, server);
  server.setRequestHandler(mcp.ListToolsRequestSchema, ({ params }) => {
    const listed = Object.entries(tools).map(([name, { run: _, ...tool }]) => ({
      name,
      ...takes({}),
      ...tool,
    }));
    return page("tools", listed, params?.cursor);
  });
  server.setRequestHandler(mcp.CallToolRequestSchema, ({ params }, extra) => {
    state.calls.push(params);
    return tools[params.name].run(params.arguments, extra);
  });
  return server;
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  await fakeServer(process.argv[2]).connect(new StdioServerTransport());
