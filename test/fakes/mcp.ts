import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { fileURLToPath } from "node:url";
import { SSEServerTransport } from "@modelcontextprotocol/sdk/server/sse.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { onTestFinished } from "vitest";
import { fakeServer, newState } from "./mcp-server.mjs";

/** An entry for mcp.yaml that starts a fake as a process. */
export const overStdio = (kind = "office") => ({
  command: process.execPath,
  args: [fileURLToPath(new URL("mcp-server.mjs", import.meta.url)), kind],
});

/** A fake on a loopback port: streamable HTTP at `url` and SSE at `sseUrl`. With a `token`, it refuses all others. */
export async function fakeMcp({ kind = "office", token = undefined } = {}) {
  const state = newState();
  const sessions = new Map();
  let mode = "up";

  async function answer(req, res) {
    const { pathname, searchParams } = new URL(req.url, "http://fake");
    if (mode === "hung") return;
    if (mode === "down") return res.writeHead(503).end();
    if (token && req.headers.authorization !== `Bearer ${token}`) return res.writeHead(401).end();
    if (pathname === "/sse") {
      if (req.method !== "GET") return res.writeHead(405).end();
      const transport = new SSEServerTransport("/messages", res);
      sessions.set(transport.sessionId, transport);
      return fakeServer(kind, state).connect(transport);
    }
    const id = searchParams.get("sessionId") ?? req.headers["mcp-session-id"];
    if (id && !sessions.has(id)) return res.writeHead(404).end();
    if (pathname === "/messages") return sessions.get(id).handlePostMessage(req, res);
    if (id) return sessions.get(id).handleRequest(req, res);
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (made) => void sessions.set(made, transport),
    });
    await fakeServer(kind, state).connect(transport);
    return transport.handleRequest(req, res);
  }

  const server = createServer(answer);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  const root = `http://127.0.0.1:${server.address().port}`;
  return Object.assign(state, {
    url: `${root}/mcp`,
    sseUrl: `${root}/sse`,
    argumentsOf: (tool) => state.calls.filter(({ name }) => name === tool).map((call) => call.arguments),
    /** `up`, `down` or `hung`. */
    goes(next) {
      mode = next;
    },
    forgetSessions: () => sessions.clear(),
    /** As a restart does. */
    crash() {
      sessions.clear();
      server.closeAllConnections();
    },
  });
}
