import { EventEmitter } from "node:events";
import type { Core } from "../../core.js";
import type { Action } from "../../engine/action.js";
import { CountersignError } from "../../errors.js";
import { canonical } from "../../json.js";
import { quoted, suggest } from "../../text/near.js";
import { toolAction } from "./actions.js";
import { unknownTools } from "./check.js";
import { readServers } from "./file.js";
import { Upstream } from "./upstream.js";

/** The servers of mcp.yaml as it is now, and their tools as actions. */
export class Servers {
  actions = new Map<string, Action>();
  warnings: string[] = [];
  #servers = new Map<string, Upstream>();
  readonly #changes = new EventEmitter().setMaxListeners(0);
  readonly #stopping: Promise<void>[] = [];

  constructor(private readonly core: Core) {}

  all(): Upstream[] {
    return [...this.#servers.values()];
  }

  get(name: string): Upstream | undefined {
    return this.#servers.get(name);
  }

  require(name: string): Upstream {
    const server = this.#servers.get(name);
    if (server) return server;
    const fix = suggest(name, this.#servers.keys()) || "List it in mcp.yaml, in the flows folder.";
    throw new CountersignError(
      "not_found",
      "unknown_server",
      `There is no MCP server ${quoted(name)}. ${fix}`,
    );
  }

  /** Until a server has listed its tools, any name under it is taken on trust. */
  standIn(name: string): Action | undefined {
    const [, prefix = "", tool = ""] = /^([^.]+)\.(.+)$/.exec(name) ?? [];
    const server = this.#servers.get(prefix);
    return server && !server.tools ? toolAction(server, tool) : undefined;
  }

  #register(): void {
    for (const name of this.actions.keys()) this.core.actions.remove(name);
    const tools = this.all().flatMap((server) =>
      [...(server.tools ?? [])].map(([name, tool]) => toolAction(server, name, tool)),
    );
    this.actions = new Map(tools.map((action) => [action.name, action]));
    for (const action of tools) this.core.actions.add(action);
    const warned = this.warnings;
    this.warnings = this.all().flatMap((server) =>
      unknownTools(server).map(({ text, fix }) => `${text} ${fix}`),
    );
    for (const warning of this.warnings) if (!warned.includes(warning)) this.core.log.warn(warning);
  }

  #toolsChanged(name: string, change: "announced" | "listed"): void {
    if (change === "listed") this.#register();
    this.#changes.emit(`tools:${name}`);
  }

  watchTools(name: string, listener: () => void): () => void {
    this.#changes.on(`tools:${name}`, listener);
    return () => void this.#changes.off(`tools:${name}`, listener);
  }

  /** Reads the file, and starts and stops servers to match it. A throw leaves everything as it was. */
  async load(): Promise<void> {
    const { config, actions, log } = this.core;
    const taken = (prefix: string): boolean =>
      actions.list().some(({ name }) => name.startsWith(`${prefix}.`) && !this.actions.has(name));
    const listed = await readServers(config, taken);
    const before = this.#servers;
    this.#servers = new Map();
    for (const settings of listed) {
      let server = before.get(settings.name);
      if (server && canonical(server.settings.address) === canonical(settings.address)) {
        server.settings = settings;
        before.delete(settings.name);
      } else server = new Upstream(settings, log, (change) => this.#toolsChanged(settings.name, change));
      this.#servers.set(settings.name, server);
    }
    this.#stopping.push(...[...before.values()].map((server) => server.close()));
    this.#register();
  }

  /** Each server logs its own failure. */
  connect(): Promise<unknown> {
    return Promise.allSettled(this.all().map((server) => server.connect()));
  }

  async close(): Promise<void> {
    await Promise.all([...this.#stopping, ...this.all().map((server) => server.close())]);
  }
}
