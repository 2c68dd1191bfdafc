import type { Readable, Writable } from "node:stream";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import {
  CancelledNotificationSchema,
  ErrorCode,
  isJSONRPCRequest,
  type JSONRPCRequest,
  type RequestId,
} from "@modelcontextprotocol/sdk/types.js";
import { messageOf } from "../../errors.js";

/** Where `/mcp` or `/mcp/<server>` is served, and the headers that name the caller. */
export interface Target {
  url: string | URL;
  headers?: Record<string, string>;
}

/** The service words its refusals as `{detail, code}`, which the SDK quotes whole. */
function explain(error: unknown): string {
  const text = messageOf(error);
  const detail = /"detail":("(?:[^"\\]|\\.)*")/.exec(text)?.[1];
  return detail
    ? JSON.parse(detail)
    : `Countersign did not answer (${text}). What the call started carries on: look it up before you repeat it.`;
}

/**
 * Relays a stdio client to an MCP route. `target` is asked for each request, so that the relay can
 * outlive a restart of the service. Resolves once the input has ended and every request has its answer.
 */
export async function relayStdio(
  target: () => Target | Promise<Target>,
  { input = process.stdin, output = process.stdout }: { input?: Readable; output?: Writable } = {},
): Promise<void> {
  const client = new StdioServerTransport(input, output);
  const inHand = new Map<RequestId, { cancel: AbortController; done: Promise<void> }>();

  /** A connection for each request, so that a broken or cancelled one touches no other. */
  async function forward(request: JSONRPCRequest, cancelled: AbortSignal): Promise<void> {
    let service: StreamableHTTPClientTransport | undefined;
    try {
      const { url, headers } = await target();
      const http = new StreamableHTTPClientTransport(new URL(url), { requestInit: { headers } });
      service = http;
      await http.start();
      if (cancelled.aborted) return;
      await new Promise<unknown>((resolve, reject) => {
        cancelled.addEventListener("abort", resolve);
        http.onerror = reject;
        http.onmessage = (message) => {
          const sent = client.send(message);
          if (!("method" in message)) resolve(sent);
        };
        http.send(request).catch(reject);
      });
    } catch (error) {
      const failure = { code: ErrorCode.InternalError, message: explain(error) };
      await client.send({ jsonrpc: "2.0", id: request.id, error: failure });
    } finally {
      await service?.close();
      inHand.delete(request.id);
    }
  }

  // The route keeps no session, so no other notification means anything to it.
  client.onmessage = (message) => {
    if (isJSONRPCRequest(message)) {
      const cancel = new AbortController();
      inHand.set(message.id, { cancel, done: forward(message, cancel.signal) });
      return;
    }
    const id = CancelledNotificationSchema.safeParse(message).data?.params.requestId;
    if (id !== undefined) inHand.get(id)?.cancel.abort();
  };
  client.onerror = () => {
    const message = "That line is not a JSON-RPC message. Send one message a line.";
    void client.send({ jsonrpc: "2.0", error: { code: ErrorCode.ParseError, message } });
  };
  await new Promise<void>((resolve, reject) => {
    client.onclose = resolve;
    input.once("end", resolve).once("close", resolve);
    output.on("error", () => resolve());
    client.start().catch(reject);
  });
  if (!output.writable) for (const { cancel } of inHand.values()) cancel.abort();
  await Promise.all([...inHand.values()].map(({ done }) => done));
  await client.close();
}
