import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { LoggingMessageNotificationSchema } from "@modelcontextprotocol/sdk/types.js";
import { expect, onTestFinished } from "vitest";
import { scratch } from "../support/app.js";
import { CLI } from "../support/service.js";

export function overHttp(desk, id) {
  const who = desk.who(id);
  const headers = who.token ? { authorization: `Bearer ${who.token}` } : { "x-countersign-user": id };
  return new StreamableHTTPClientTransport(new URL(`${desk.url}/mcp`), { requestInit: { headers } });
}

export function overStdio(desk, id) {
  const args = [...CLI, "mcp", "--as", id];
  return new StdioClientTransport({ command: process.execPath, args, env: desk.env, cwd: scratch() });
}

/** The official client, as that person. Having listed the tools, it checks each reply against its output schema. */
export async function connect(desk, id, transport = overHttp) {
  const client = new Client({ name: "test", version: "1" });
  const logged = [];
  client.setNotificationHandler(LoggingMessageNotificationSchema, ({ params }) => void logged.push(params));
  onTestFinished(() => client.close());
  await client.connect(transport(desk, id));
  const { tools } = await client.listTools();
  const raw = (name, args = {}, options = {}) =>
    client.callTool({ name, arguments: args }, undefined, options);
  return {
    client,
    tools,
    logged,
    raw,
    async call(name, args = {}, options = {}) {
      const result = await raw(name, args, options);
      expect(result.isError, result.content[0].text).toBeUndefined();
      return result.structuredContent;
    },
    /** Gives the tool error's `{detail, code}`. */
    async refused(name, args = {}) {
      const result = await raw(name, args);
      expect(result.isError, result.content[0].text).toBe(true);
      return JSON.parse(result.content[0].text);
    },
    read: async (uri) => (await client.readResource({ uri })).contents[0].text,
  };
}
