import { setTimeout as sleep } from "node:timers/promises";
import type { Core } from "../../core.js";
import type { Action } from "../../engine/action.js";
import { CountersignError, messageOf } from "../../errors.js";
import { canonical } from "../../json.js";
import { quoted, suggest } from "../../text/near.js";
import { watchFolder } from "../../text/watch.js";
import { type Listed, serverActions, toolAction } from "./actions.js";
import { checkServer } from "./check.js";
import { FILE_NAMES, readServers } from "./file.js";
import type { McpServers } from "./types.js";
import { Upstream } from "./upstream.js";

/** How long start-up waits for the lists of tools, against which flows and agents are checked. */
const LISTS_MS = 5_000;
/** The output says the same in up to three forms, and a model pays for each. */
const FOR_MODEL =
  "${{ !has(steps.call.output.text) ? steps.call.output : steps.call.output.structured != null ? steps.call.output.structured : steps.call.output.text }}";

/** The servers of mcp.yaml as it is now, and their tools as actions. */
class Servers implements Listed {
  actions = new Map<string, Action>();
  #servers = new Map<string, Upstream>();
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
      } else server = new Upstream(settings, log, () => this.#register());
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

/** Call it after every other action is registered, and before flows are loaded. Throws for a wrong file only. */
export async function openMcpServers(core: Core): Promise<McpServers> {
  const { config, actions, log } = core;
  const servers = new Servers(core);
  for (const action of serverActions(servers)) actions.add(action);
  actions.addResolver((name) => servers.standIn(name));

  let problem: string | undefined;
  const watcher = await watchFolder(config.flowsDir, {
    only: (name) => FILE_NAMES.includes(name),
    onError: (err) => log.error({ err }, "Could not look at mcp.yaml"),
    async onChange() {
      try {
        await servers.load();
        problem = undefined;
        void servers.connect();
      } catch (error) {
        problem = messageOf(error);
        log.error(`The last good mcp.yaml stays in use. ${problem}`);
      }
    },
  });
  await servers.load().catch(async (error) => {
    await watcher.close();
    throw error;
  });
  await Promise.race([servers.connect(), sleep(LISTS_MS, undefined, { ref: false })]);

  return {
    source: {
      names: () => [...servers.actions.keys()],
      get: (name) => servers.actions.get(name) ?? servers.standIn(name),
      // A manager may take days, and the chat goes on meanwhile.
      holds: false,
      result: FOR_MODEL,
    },
    require: (name) => servers.require(name),
    check: async () => (await Promise.all(servers.all().map(checkServer))).flat(),
    problem: () => problem,
    async close() {
      await watcher.close();
      await servers.close();
    },
  };
}
