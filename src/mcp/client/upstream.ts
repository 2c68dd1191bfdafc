import { isDeepStrictEqual } from "node:util";
import type { CallToolResult, Tool } from "@modelcontextprotocol/sdk/types.js";
import { refusal } from "../../actions/params.js";
import { ActionError } from "../../engine/action.js";
import { masker } from "../../engine/mask.js";
import { messageOf } from "../../errors.js";
import { type Json, type JsonObject, toJson } from "../../json.js";
import type { Logger } from "../../log.js";
import { quoted, suggest } from "../../text/near.js";
import type { Asking, Connection } from "./connection.js";
import type { ServerSettings } from "./types.js";

const FIRST_RESTART_MS = 1_000;
const LAST_RESTART_MS = 60_000;
/** A short `timeout` is meant for calls: a program may need longer than that to start. */
const LEAST_START_MS = 15_000;
const MOST_PAGES = 1_000;
const METHOD_NOT_FOUND = -32601;

/** A JSON-RPC error from the server. The gateway passes it on as it came. */
export class ServerRefusal extends ActionError {
  constructor(
    server: string,
    readonly rpc: { code: number; why: string },
  ) {
    super("mcp_error", `The MCP server "${server}" answered with an error: ${rpc.why}`, { answered: true });
  }
}

/** A server of mcp.yaml, across its restarts. Whatever comes out of here has had its secrets cut out. */
export class Upstream {
  /** As last listed. Undefined until the server has answered once. */
  tools: Map<string, Tool> | undefined;
  /** What it said of itself when it last started. */
  about: Connection["about"] | undefined;
  readonly #mask: ReturnType<typeof masker>;
  readonly #unclosed = new Set<Connection>();
  #current: { connection?: Connection; ready: Promise<Connection> } | undefined;
  #listing: Promise<unknown> = Promise.resolve();
  #restart: NodeJS.Timeout | undefined;
  #restartMs = FIRST_RESTART_MS;
  #closed = false;

  constructor(
    /** An edit that leaves the address alone replaces these, and the server runs on. */
    public settings: ServerSettings,
    private readonly log: Logger,
    /** `announced` comes with the server's own notice, before the new list is here; `listed` with a new list. */
    private readonly onTools: (change: "announced" | "listed") => void,
  ) {
    this.#mask = masker(settings.secrets);
  }

  get name(): string {
    return this.settings.name;
  }

  /** The live connection, made if there is none. Throws `mcp_unavailable`. */
  connect(): Promise<Connection> {
    this.#current ??= { ready: this.#open() };
    return this.#current.ready;
  }

  async #open(): Promise<Connection> {
    clearTimeout(this.#restart);
    const { address } = this.settings;
    if (!address) throw this.#unavailable("a variable that it needs is not set");
    const { Connection } = await import("./connection.js");
    if (this.#closed || !this.#current) throw this.#unavailable("it has been stopped");
    const connection: Connection = new Connection(address, {
      mask: this.#mask,
      patienceMs: () => this.settings.timeoutMs,
      onClose: () => this.#drop(connection, "it has stopped"),
      onToolsChanged: () => {
        this.onTools("announced");
        this.#relist(connection).catch((error) => this.log.warn({ server: this.name }, messageOf(error)));
      },
    });
    this.#current.connection = connection;
    this.#unclosed.add(connection);
    try {
      const timeoutMs = Math.max(this.settings.timeoutMs, LEAST_START_MS);
      await connection.open(timeoutMs);
      this.about = this.#mask(toJson(connection.about)) as Connection["about"];
      await this.#relist(connection, timeoutMs);
    } catch (error) {
      this.#drop(connection, messageOf(error));
      throw this.#unavailable(messageOf(error));
    }
    // Only a server that stays up earns a quick restart.
    this.#restart = setTimeout(() => {
      this.#restartMs = FIRST_RESTART_MS;
    }, LAST_RESTART_MS).unref();
    return connection;
  }

  #unavailable(why: string): ActionError {
    const cause = this.#mask(why).replace(/\.$/, "");
    const message = `The MCP server "${this.name}" is not available: ${cause}. Check it, and its entry in mcp.yaml.`;
    return new ActionError("mcp_unavailable", message);
  }

  /** The next call starts the server again. So does a timer, since an agent calls only tools that are listed. */
  #drop(connection: Connection, why: string): void {
    void connection.close().then(() => this.#unclosed.delete(connection));
    if (this.#current?.connection !== connection || this.#closed) return;
    this.#current = undefined;
    this.log.warn({ server: this.name }, this.#unavailable(why).message);
    clearTimeout(this.#restart);
    this.#restart = setTimeout(() => this.connect().catch(() => {}), this.#restartMs).unref();
    this.#restartMs = Math.min(this.#restartMs * 2, LAST_RESTART_MS);
  }

  /** One at a time, so that an older list never replaces a newer one. */
  #relist(connection: Connection, timeoutMs?: number): Promise<void> {
    const done = this.#listing.then(async () => {
      const tools = (await this.list("tools", { timeoutMs }, connection)) as unknown as Tool[];
      const listed = new Map(tools.map((tool) => [tool.name, tool]));
      if (this.#closed || isDeepStrictEqual(listed, this.tools)) return;
      this.tools = listed;
      this.onTools("listed");
    });
    this.#listing = done.catch(() => {});
    return done;
  }

  /** `on` names a connection that is still being set up. */
  async request(
    method: string,
    params: JsonObject,
    { timeoutMs = this.settings.timeoutMs, signal, onProgress }: Partial<Asking> = {},
    on?: Connection,
  ): Promise<JsonObject> {
    const asking: Asking = {
      timeoutMs,
      signal,
      onProgress: onProgress && ((progress) => onProgress(this.#mask(progress as JsonObject) as never)),
    };
    const send = async () => {
      const connection = on ?? (await this.connect());
      const reply = await connection.request(method, params, asking);
      if (reply.type === "unsent") this.#drop(connection, reply.why);
      return reply;
    };
    let reply = await send();
    if (reply.type === "unsent" && !on) reply = await send();

    const server = `The MCP server "${this.name}"`;
    const doubt = method === "tools/call" ? " The call may still have taken effect." : "";
    switch (reply.type) {
      case "result":
        return this.#mask(reply.result);
      case "refused":
        throw new ServerRefusal(this.name, { code: reply.code, why: this.#mask(reply.why) });
      case "unsent":
        throw this.#unavailable(reply.why);
      case "lost":
        throw new ActionError(
          "mcp_disconnected",
          `${server} gave no answer: ${this.#mask(reply.why)}.${doubt}`,
        );
      case "timeout":
        throw new ActionError("timeout", `${server} did not answer within ${timeoutMs / 1000} s.${doubt}`);
    }
  }

  /** Every page of a list. Empty where the server has no such things. */
  async list(
    kind: "tools" | "prompts" | "resources" | "resourceTemplates",
    asking?: Partial<Asking>,
    on?: Connection,
  ): Promise<JsonObject[]> {
    const templates = kind === "resourceTemplates";
    if (!on) await this.connect();
    if (!this.about?.capabilities[templates ? "resources" : kind]) return [];
    const method = templates ? "resources/templates/list" : `${kind}/list`;
    const pages: Json[] = [];
    let cursor: Json | undefined;
    do {
      if (pages.length === MOST_PAGES)
        throw refusal(
          "mcp_error",
          `The ${kind} of "${this.name}" go on past the limit of ${MOST_PAGES} pages.`,
        );
      const page: JsonObject = await this.request(method, cursor ? { cursor } : {}, asking, on).catch(
        (error) => {
          // Many servers with resources have no templates, and say so in this way.
          if (error instanceof ServerRefusal && error.rpc.code === METHOD_NOT_FOUND) return {};
          throw error;
        },
      );
      pages.push(page[kind] ?? []);
      cursor = page.nextCursor;
    } while (cursor);
    return pages.flat() as JsonObject[];
  }

  /** Asks for the tools again: not every server says when they change. */
  async freshTools(): Promise<Tool[]> {
    const connection = await this.connect();
    // A session that the server has lost shows only on use. The next one lists them as it opens.
    await this.#relist(connection).catch(async (error) => {
      if ((await this.connect()) === connection) throw error;
    });
    return [...(this.tools?.values() ?? [])];
  }

  /** Throws `unknown_tool`, naming the near ones. */
  async tool(name: string): Promise<Tool> {
    await this.connect();
    const tool = this.tools?.get(name) ?? (await this.freshTools()).find((found) => found.name === name);
    if (tool) return tool;
    const fix = suggest(name, this.tools?.keys() ?? []);
    throw refusal("unknown_tool", `The MCP server "${this.name}" has no tool ${quoted(name)}. ${fix}`.trim());
  }

  /** Whether a call can be repeated without harm. A tool that is not known counts as one that writes. */
  reads(tool: string): boolean {
    const { readOnly } = this.settings;
    if (Array.isArray(readOnly)) return readOnly.includes(tool);
    return readOnly ?? this.tools?.get(tool)?.annotations?.readOnlyHint === true;
  }

  /** Sends the call as it is. The approval rule is applied by `callTool`. */
  async call(params: JsonObject, asking?: Partial<Asking>): Promise<CallToolResult> {
    return { content: [], ...(await this.request("tools/call", params, asking)) };
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#current = undefined;
    clearTimeout(this.#restart);
    await Promise.all([...this.#unclosed].map((connection) => connection.close()));
  }
}
