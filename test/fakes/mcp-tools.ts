import { once } from "node:events";
import { createServer } from "node:http";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { onTestFinished } from "vitest";

/**
 * MCP servers on one loopback port, from `{ server: { tool: [zod shape, (args) => text] } }`.
 * The SDK checks the arguments. Gives the calls made and the text of an mcp.yaml.
 */
export async function mcpTools(servers) {
  const calls = [];
  const http = createServer(async (req, res) => {
    if (req.method !== "POST") return res.writeHead(405).end();
    const name = req.url.slice(1);
    const server = new McpServer({ name, version: "1.0.0" });
    for (const [tool, [inputSchema, run]] of Object.entries(servers[name])) {
      server.registerTool(tool, { inputSchema }, async (args) => {
        calls.push({ tool: `${name}.${tool}`, args });
        return { content: [{ type: "text", text: await run(args) }] };
      });
    }
    const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
    res.on("close", () => server.close());
    await server.connect(transport);
    await transport.handleRequest(req, res);
  });
  await once(http.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => http.close().closeAllConnections());
  const entries = Object.keys(servers).map((name) => [
    name,
    { url: `http://127.0.0.1:${http.address().port}/${name}` },
  ]);
  return { calls, file: JSON.stringify({ servers: Object.fromEntries(entries) }) };
}
