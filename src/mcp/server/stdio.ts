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
import { CountersignError, messageOf } from "../../errors.js";

/** Sends one HTTP request to `/mcp` or `/mcp/<server>`, adding the address and the caller's credentials. */
export type Send = (init: RequestInit) => Promise<Response>;

/** The SDK wants an address, which `Send` never uses. */
const ANYWHERE = new URL("http://localhost/");

/** The service words its refusals as `{detail, code}`, which the SDK quotes whole. */
function explain(error: unknown): string {
  if (error instanceof CountersignError) return error.message;
  const text = messageOf(error);
  const detail = /"detail":("(?:[^"\\]|\\.)*")/.exec(text)?.[1];
  return detail
    ? JSON.parse(detail)
    : `Countersign did not answer (${text}). What the call started carries on: look it up before you repeat it.`;
}

/** Relays a stdio client to an MCP route. Resolves once the input has ended and every request has its answer. */
export async function relayStdio(
  send: Send,
  { input = process.stdin, output = process.stdout }: { input?: Readable; output?: Writable } = {},
): Promise<void> {
  const client = new StdioServerTransport(input, output);
  const inHand = new Map<RequestId, { cancel: AbortController; done: Promise<void> }>();

  /** A connection for each request, so that a broken or cancelled one touches no other. */
  async function forward(request: JSONRPCRequest, cancelled: AbortSignal): Promise<void> {
    const http = new StreamableHTTPClientTransport(ANYWHERE, { fetch: (_, init = {}) => send(init) });
    try {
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
      await http.close();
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
