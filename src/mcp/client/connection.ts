import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { SSEClientTransport, SseError } from "@modelcontextprotocol/sdk/client/sse.js";
import { DEFAULT_INHERITED_ENV_VARS, StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import {
  StreamableHTTPClientTransport,
  StreamableHTTPError,
} from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import type { Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import {
  CallToolResultSchema,
  ErrorCode,
  ListToolsResultSchema,
  McpError,
  type Progress,
  ResultSchema,
  ToolListChangedNotificationSchema,
} from "@modelcontextprotocol/sdk/types.js";
import { z } from "zod";
import { messageOf } from "../../errors.js";
import { type JsonObject, nestsDeeperThan } from "../../json.js";
import { LIMITS } from "../../limits.js";
import type { Address } from "./types.js";

const KEPT_STDERR = 4_000;
/** `fetch` drops a stream that has been quiet for five minutes, and with it an SSE session's calls. */
const KEEP_ALIVE_MS = 60_000;
const GOODBYE_MS = 1_000;
/** How a server turns away a session that it has lost, or a POST where it speaks only SSE. */
const TURNED_AWAY: unknown[] = [400, 404, 405];
/** Results are passed on as they came, so these only check them. */
const SHAPES: Record<string, z.ZodType> = {
  "tools/call": CallToolResultSchema,
  "tools/list": ListToolsResultSchema,
};

export interface Asking {
  timeoutMs: number;
  signal?: AbortSignal;
  onProgress?(progress: Progress): void;
}

export type Reply =
  | { type: "result"; result: JsonObject }
  /** The server said no, or said something that is not MCP. */
  | { type: "refused"; code: number; why: string }
  /** The server did not take the request, so it can be sent again. */
  | { type: "unsent"; why: string }
  | { type: "lost"; why: string }
  | { type: "timeout" };

export interface Owner {
  /** How long a ping may take. */
  patienceMs(): number;
  onToolsChanged(): void;
  onClose(): void;
  /** Cuts secrets out of the server's standard error before that is shortened. */
  mask(text: string): string;
}

function causeOf(error: unknown): NodeJS.ErrnoException | undefined {
  return error instanceof Error && error.cause instanceof Error ? error.cause : undefined;
}

function describe(error: unknown): string {
  const status = error instanceof StreamableHTTPError || error instanceof SseError ? error.code : undefined;
  if (status === 401 || status === 403) return `it answered ${status}, so check its "headers"`;
  if (status && status > 0) return `it answered ${status}`;
  return causeOf(error)?.message || causeOf(error)?.code || messageOf(error);
}

/** One session with a server, from its start to its death. The only file here that loads the SDK. */
export class Connection {
  readonly #client = new Client({ name: "countersign", version: "1" });
  #stderr = "";
  #probing = false;
  #keepAlive: NodeJS.Timeout | undefined;
  #closing: Promise<void> | undefined;

  constructor(
    private readonly address: Address,
    private readonly owner: Owner,
  ) {}

  get about() {
    const client = this.#client;
    return {
      info: client.getServerVersion(),
      capabilities: client.getServerCapabilities() ?? {},
      instructions: client.getInstructions(),
    };
  }

  /** Throws the reason, worded to follow a colon. The caller then closes it. */
  async open(timeoutMs: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    // The SDK's own timeout leaves out the wait for an SSE stream's first event.
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(
        reject,
        timeoutMs,
        new Error(`it did not answer within ${timeoutMs / 1000} s`),
      ).unref();
    });
    try {
      await Promise.race([this.#connect(timeoutMs), late]);
    } catch (error) {
      throw new Error(this.#whyNotOpen(error));
    } finally {
      clearTimeout(timer);
    }
    this.#client.setNotificationHandler(ToolListChangedNotificationSchema, this.owner.onToolsChanged);
    this.#client.onclose = this.owner.onClose;
    this.#client.onerror = (error) => {
      // An SSE stream that comes back by itself is a new session, which nobody has initialised.
      if (error instanceof SseError) void this.close();
      else if ("url" in this.address) void this.#probe();
    };
    if (this.#client.transport instanceof SSEClientTransport)
      this.#keepAlive = setInterval(() => this.#client.ping().catch(() => {}), KEEP_ALIVE_MS).unref();
  }

  async #connect(timeout: number): Promise<void> {
    const { address } = this;
    const connect = (transport: Transport) => this.#client.connect(transport, { timeout });
    if ("command" in address) {
      // The SDK would add these from the service's own environment. `spawn` leaves out what is undefined.
      const withheld = Object.fromEntries(DEFAULT_INHERITED_ENV_VARS.map((name) => [name, undefined]));
      const env = { ...withheld, ...address.env } as Record<string, string>;
      const transport = new StdioClientTransport({ ...address, env, stderr: "pipe" });
      transport.stderr?.on("data", (chunk: Buffer) => {
        this.#stderr = this.owner.mask(this.#stderr + chunk).slice(-KEPT_STDERR);
      });
      return connect(transport);
    }
    const [url, options] = [new URL(address.url), { requestInit: { headers: address.headers } }];
    if (address.transport === "sse") return connect(new SSEClientTransport(url, options));
    try {
      await connect(new StreamableHTTPClientTransport(url, options));
    } catch (error) {
      const older = error instanceof StreamableHTTPError && TURNED_AWAY.includes(error.code);
      if (!older || address.transport || this.#closing) throw error;
      await connect(new SSEClientTransport(url, options));
    }
  }

  #whyNotOpen(error: unknown): string {
    const { address } = this;
    if (error instanceof McpError && error.code === ErrorCode.ConnectionClosed) return this.#whyClosed();
    if (!("command" in address) || (error as NodeJS.ErrnoException).code !== "ENOENT") return describe(error);
    if (!existsSync(address.cwd)) return `its folder ${address.cwd} does not exist`;
    const fix = address.command.includes(" ") ? ', so put what follows the program in "args"' : "";
    return `there is no program "${address.command}"${fix}`;
  }

  #whyClosed(): string {
    if ("url" in this.address) return "the connection was lost";
    const lines = this.#stderr.trim().split("\n");
    const last = lines.findLast((line) => /error/i.test(line) && !/^\s+at /.test(line)) ?? lines.at(-1);
    return last ? `it exited, and wrote "${last.trim().slice(0, 300)}"` : "it exited";
  }

  /** Ends a session whose server no longer answers, so that its calls fail and it is started again. */
  async #probe(): Promise<void> {
    if (this.#probing || this.#closing) return;
    this.#probing = true;
    const { type } = await this.request("ping", {}, { timeoutMs: this.owner.patienceMs() });
    if (type !== "result" && type !== "refused") await this.close();
    this.#probing = false;
  }

  /** Throws only when `signal` aborts, after telling the server. */
  async request(method: string, params: JsonObject, asking: Asking): Promise<Reply> {
    const { timeoutMs: timeout, onProgress: onprogress } = asking;
    if (!this.#client.transport || this.#closing) return { type: "unsent", why: this.#whyClosed() };
    // The SDK never lets go of a signal, and would cancel a call that has ended.
    const own = new AbortController();
    const abort = (): void => own.abort("The caller cancelled the request.");
    asking.signal?.throwIfAborted();
    asking.signal?.addEventListener("abort", abort);
    try {
      const options = { timeout, onprogress, signal: own.signal, resetTimeoutOnProgress: true };
      const result = await this.#client.request({ method, params }, ResultSchema, options);
      if (nestsDeeperThan(result, LIMITS.bodyNesting)) {
        const why = `its result is nested deeper than the limit of ${LIMITS.bodyNesting}`;
        return { type: "refused", code: ErrorCode.InternalError, why };
      }
      SHAPES[method]?.parse(result);
      return { type: "result", result: result as JsonObject };
    } catch (error) {
      const reply = this.#failure(error);
      if (reply.type === "timeout" || own.signal.aborted) void this.#probe();
      asking.signal?.throwIfAborted();
      return reply;
    } finally {
      asking.signal?.removeEventListener("abort", abort);
    }
  }

  #failure(error: unknown): Reply {
    if (error instanceof z.core.$ZodError) {
      const why = `its result is not valid MCP, at ${error.issues[0]?.path.join(".")}`;
      return { type: "refused", code: ErrorCode.InternalError, why };
    }
    if (error instanceof McpError) {
      // Servers use these two codes for errors of their own as well.
      if (error.code === ErrorCode.ConnectionClosed && !this.#client.transport)
        return { type: "lost", why: this.#whyClosed() };
      if (error.code === ErrorCode.RequestTimeout && error.message.endsWith("Request timed out"))
        return { type: "timeout" };
      return { type: "refused", code: error.code, why: error.message.replace(/^(MCP error -?\d+: )+/, "") };
    }
    const turnedAway =
      error instanceof StreamableHTTPError && [...TURNED_AWAY, 401, 403].includes(error.code);
    return {
      type: turnedAway || causeOf(error)?.code === "ECONNREFUSED" ? "unsent" : "lost",
      why: describe(error),
    };
  }

  close(): Promise<void> {
    this.#closing ??= this.#end().catch(() => {});
    return this.#closing;
  }

  async #end(): Promise<void> {
    clearInterval(this.#keepAlive);
    const { transport } = this.#client;
    const goodbye =
      transport instanceof StreamableHTTPClientTransport && transport.terminateSession().catch(() => {});
    await Promise.race([goodbye, sleep(GOODBYE_MS, undefined, { ref: false })]);
    await this.#client.close();
  }
}
