import { setTimeout as sleep } from "node:timers/promises";
import type { Core } from "../../core.js";
import { messageOf } from "../../errors.js";
import { watchFolder } from "../../text/watch.js";
import { serverActions } from "./actions.js";
import { checkServer } from "./check.js";
import { MCP_FILE } from "./file.js";
import { Servers } from "./servers.js";
import type { McpServers } from "./types.js";
import type { Upstream } from "./upstream.js";

/** How long start-up waits for the lists of tools, against which flows and agents are checked. */
const LISTS_MS = 5_000;
/** The output says the same in up to three forms, and a model pays for each. */
const FOR_MODEL =
  "${{ !has(steps.call.output.text) ? steps.call.output : steps.call.output.structured != null ? steps.call.output.structured : steps.call.output.text }}";

/** A program may take longer to start than to answer a call, but a remote server is running already. */
function awaitTools(server: Upstream): Promise<unknown> {
  const { address, timeoutMs } = server.settings;
  const ms = address && "url" in address ? Math.min(timeoutMs, LISTS_MS) : LISTS_MS;
  return Promise.race([server.connect(), sleep(ms, undefined, { ref: false })]);
}

/** Call it after every other action is registered, and before flows are loaded. Throws for a wrong file only. */
export async function openMcpServers(core: Core): Promise<McpServers> {
  const { config, actions, log } = core;
  const servers = new Servers(core);
  for (const action of serverActions(servers)) actions.add(action);
  actions.addResolver((name) => servers.standIn(name));

  let problem: string | undefined;
  const watcher = await watchFolder(config.flowsDir, {
    only: (name) => MCP_FILE.test(name),
    onError: (err) => log.error({ err }, "Could not look at mcp.yaml"),
    async onChange() {
      try {
        await servers.load();
        problem = undefined;
        void servers.connect();
      } catch (error) {
        problem = `${messageOf(error)} The last good version stays in use.`;
        log.error(problem);
      }
    },
  });
  await servers.load().catch(async (error) => {
    await watcher.close();
    throw error;
  });
  await Promise.allSettled(servers.all().map(awaitTools));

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
    watchTools: (name, listener) => servers.watchTools(name, listener),
    problems: () => [...(problem ? [problem] : []), ...servers.warnings],
    async close() {
      await watcher.close();
      await servers.close();
    },
  };
}
