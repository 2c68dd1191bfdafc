import type { Tool } from "@modelcontextprotocol/sdk/types.js";
import { flag, MAP, NAME, params, TEXT, timerMs } from "../../actions/params.js";
import type { ActionContext, OutsideAction } from "../../engine/action.js";
import { messageOf } from "../../errors.js";
import { textOf } from "../../flow/expression.js";
import type { JsonSchema } from "../../flow/types.js";
import type { JsonObject } from "../../json.js";
import { callTool, failIfError, outputOf, textIn } from "./call.js";
import { inputSchemaOf } from "./schema.js";
import type { Servers } from "./servers.js";
import type { Upstream } from "./upstream.js";

type Named = { server: string };
type Call = Named & { tool: string; args?: JsonObject; timeout?: string; allow_error: boolean };

const outputSchema = (structured: unknown = {}): JsonSchema => ({
  type: "object",
  properties: { text: TEXT, structured: structured as JsonSchema, content: { type: "array" } },
});

/** `<server>.<tool>`. Without `tool`, it stands in for one of a server that has yet to answer. */
export function toolAction(server: Upstream, name: string, tool?: Tool): OutsideAction {
  return {
    name: `${server.name}.${name}`,
    description: tool?.description ?? tool?.title ?? `The tool ${name} of the MCP server ${server.name}.`,
    effect: server.reads(name) ? "read" : "write",
    // Compiled on first use, since a server may have hundreds of tools.
    get input() {
      return tool && inputSchemaOf(tool);
    },
    output: outputSchema(tool?.outputSchema),
    circuit: () => `${server.name}.${name}`,
    run: async (args, context) =>
      outputOf(failIfError(await callTool(server, { tool: name, args }, context))),
  };
}

async function listTools(servers: Servers, only: string | undefined): Promise<object> {
  const unavailable: Record<string, string> = {};
  const toolsOf = async (server: Upstream) => {
    const tools = await server.freshTools().catch((error) => {
      if (only) throw error;
      unavailable[server.name] = messageOf(error);
      return [];
    });
    return tools.map(({ name, description = "", inputSchema }) => ({
      server: server.name,
      name,
      description,
      input_schema: inputSchema,
      read_only: server.reads(name),
    }));
  };
  const lists = await Promise.all((only ? [servers.require(only)] : servers.all()).map(toolsOf));
  return { tools: lists.flat(), unavailable };
}

/** `mcp.*`: what a flow can do with a server that it names at run time. */
export function serverActions(servers: Servers): OutsideAction[] {
  const circuit = ({ server }: JsonObject): string => `MCP server ${server}`;
  return [
    {
      name: "mcp.list",
      description: "List the tools of one MCP server, or of all.",
      effect: "read",
      input: params({}, { server: NAME }),
      run: ({ server }: Partial<Named>) => listTools(servers, server),
    },
    {
      name: "mcp.call",
      description: "Call an MCP tool that is chosen at run time. The server's approval rule applies.",
      effect: "write",
      input: params({ server: NAME, tool: NAME }, { args: MAP, timeout: TEXT, allow_error: flag(false) }),
      output: outputSchema(),
      reads: ({ server, tool }) => servers.get(String(server))?.reads(String(tool)) ?? false,
      circuit: ({ server, tool }) => `${server}.${tool}`,
      async run({ server, tool, args = {}, timeout, allow_error }: Call, context: ActionContext) {
        const timeoutMs = timeout === undefined ? undefined : timerMs(timeout);
        const result = await callTool(servers.require(server), { tool, args, timeoutMs }, context);
        const output = outputOf(allow_error ? result : failIfError(result));
        return { ...output, is_error: result.isError === true, meta: result._meta };
      },
    },
    {
      name: "mcp.resources",
      description: "List an MCP server's resources and resource templates.",
      effect: "read",
      input: params({ server: NAME }),
      circuit,
      run: async ({ server }: Named, { signal }: ActionContext) => ({
        resources: await servers.require(server).list("resources", { signal }),
        templates: await servers.require(server).list("resourceTemplates", { signal }),
      }),
    },
    {
      name: "mcp.read_resource",
      description: "Read a resource of an MCP server.",
      effect: "read",
      input: params({ server: NAME, uri: NAME }),
      circuit,
      async run({ server, uri }: Named & { uri: string }, { signal }: ActionContext) {
        const { contents } = await servers.require(server).request("resources/read", { uri }, { signal });
        return { text: textIn(contents), contents };
      },
    },
    {
      name: "mcp.prompts",
      description: "List an MCP server's prompts.",
      effect: "read",
      input: params({ server: NAME }),
      circuit,
      run: async ({ server }: Named, { signal }: ActionContext) => ({
        prompts: await servers.require(server).list("prompts", { signal }),
      }),
    },
    {
      name: "mcp.get_prompt",
      description: "Fill in a prompt of an MCP server.",
      effect: "read",
      input: params({ server: NAME, name: NAME }, { args: MAP }),
      circuit,
      async run(
        { server, name, args = {} }: Named & { name: string; args?: JsonObject },
        { signal }: ActionContext,
      ) {
        // A prompt's arguments are all text.
        const texts = Object.fromEntries(Object.entries(args).map(([key, value]) => [key, textOf(value)]));
        const prompt = await servers
          .require(server)
          .request("prompts/get", { name, arguments: texts }, { signal });
        return {
          text: textIn(prompt.messages),
          messages: prompt.messages,
          description: prompt.description ?? "",
        };
      },
    },
  ];
}
