import { Server } from "@modelcontextprotocol/sdk/server/index.js";
import type { RequestHandlerExtra } from "@modelcontextprotocol/sdk/shared/protocol.js";
import {
  type CallToolRequest,
  CallToolRequestSchema,
  type CallToolResult,
  CompleteRequestSchema,
  GetPromptRequestSchema,
  ListPromptsRequestSchema,
  ListResourcesRequestSchema,
  ListResourceTemplatesRequestSchema,
  ListToolsRequestSchema,
  type Progress,
  ReadResourceRequestSchema,
  type ServerNotification,
  type ServerRequest,
} from "@modelcontextprotocol/sdk/types.js";
import { ActionError } from "../../engine/action.js";
import { CountersignError } from "../../errors.js";
import type { McpCall } from "../../http/mcp.js";
import type { JsonObject } from "../../json.js";
import { checkArguments } from "../client/call.js";
import { needsApproval } from "../client/rule.js";
import { ServerRefusal, type Upstream } from "../client/upstream.js";
import { jsonSchemaValidator } from "../validator.js";
import type { HeldCalls } from "./held.js";
import { errorResult, TOOLS_CHANGED } from "./results.js";

type Extra = RequestHandlerExtra<ServerRequest, ServerNotification>;
type Caller = Omit<McpCall, "params">;

interface Gateway {
  upstream: Upstream;
  held: HeldCalls;
  /** Of the server's tools. Returns the way to stop. */
  watch(listener: () => void): () => void;
}

const STOPPED = "Countersign stopped waiting for the server. The call may still have taken effect.";

/** The server's own JSON-RPC error, with its code. An McpError would put the code in the text again. */
function passOn(error: unknown): never {
  throw error instanceof ServerRefusal
    ? Object.assign(new Error(error.rpc.why), { code: error.rpc.code })
    : error;
}

function progressTo({ _meta, sendNotification }: Extra): (progress: Progress) => void {
  const progressToken = _meta?.progressToken;
  return (progress) => {
    if (progressToken === undefined) return;
    // It fails only once the client has gone, which ends the call too.
    sendNotification({ method: "notifications/progress", params: { ...progress, progressToken } }).catch(
      () => {},
    );
  };
}

async function answerCall(
  { upstream, held }: Gateway,
  { actor, signal: stopped, countRequest }: Caller,
  { name, arguments: given, _meta }: CallToolRequest["params"],
  extra: Extra,
): Promise<CallToolResult> {
  const call = { actor, server: upstream.name, tool: name, args: (given ?? {}) as JsonObject };
  const signal = AbortSignal.any([stopped, extra.signal]);
  const onProgress = progressTo(extra);
  // First, so that a call that is held is never also let through because the rule has since changed.
  let runId = await held.find(call);
  if (!runId) {
    const tool = await upstream.tool(name);
    if (!needsApproval(upstream, call))
      return upstream.call({ name, arguments: call.args, _meta } as JsonObject, { signal, onProgress });
    checkArguments(upstream, tool, call.args);
    await countRequest();
    runId = await held.start(call);
  }
  return held.collect(call, runId, { waitMs: upstream.settings.waitMs, signal, onProgress });
}

/** Stands in for a server of mcp.yaml, for one request. It does not wait for that server to be up. */
export function gatewayServer(gateway: Gateway, caller: Caller): Server {
  const { upstream } = gateway;
  const { info, instructions, capabilities: has } = upstream.about ?? {};
  // Subscriptions need a lasting session, so they are not offered.
  const offers = (["resources", "prompts", "completions"] as const).filter((kind) => !has || has[kind]);
  const capabilities = {
    tools: { listChanged: true },
    ...Object.fromEntries(offers.map((kind) => [kind, {}])),
  };
  const server = new Server(info ?? { name: upstream.name, version: "0" }, {
    capabilities,
    instructions,
    jsonSchemaValidator,
  });

  server.setRequestHandler(ListToolsRequestSchema, async () => ({
    tools: await upstream.freshTools().catch(passOn),
  }));
  server.setRequestHandler(CallToolRequestSchema, async ({ params }, extra) => {
    // A client that holds no stream open, as over stdio, still hears of a change that its own call makes.
    const stop = gateway.watch(() => extra.sendNotification(TOOLS_CHANGED).catch(() => {}));
    try {
      return await answerCall(gateway, caller, params, extra);
    } catch (error) {
      if (caller.signal.aborted) return errorResult(STOPPED);
      const worded = error instanceof ActionError || error instanceof CountersignError;
      return worded && !(error instanceof ServerRefusal) ? errorResult(error.message) : passOn(error);
    } finally {
      stop();
    }
  });

  const { signal } = caller;
  const list = (kind: Parameters<Upstream["list"]>[0]) => async () => ({
    [kind]: await upstream.list(kind, { signal }).catch(passOn),
  });
  const forward = ({ method, params }: { method: string; params: object }, extra: Extra) =>
    upstream.request(method, params as JsonObject, { signal, onProgress: progressTo(extra) }).catch(passOn);
  if (offers.includes("resources")) {
    server.setRequestHandler(ListResourcesRequestSchema, list("resources"));
    server.setRequestHandler(ListResourceTemplatesRequestSchema, list("resourceTemplates"));
    server.setRequestHandler(ReadResourceRequestSchema, forward);
  }
  if (offers.includes("prompts")) {
    server.setRequestHandler(ListPromptsRequestSchema, list("prompts"));
    server.setRequestHandler(GetPromptRequestSchema, forward);
  }
  if (offers.includes("completions")) server.setRequestHandler(CompleteRequestSchema, forward);
  return server;
}
