import { addBuiltInActions } from "./actions/index.js";
import { createAgents } from "./agent/index.js";
import { createPlanner, type Planner } from "./agent/planner/index.js";
import type { Agents } from "./agent/types.js";
import { createApprovals } from "./approvals/approvals.js";
import { Desk } from "./approvals/desk.js";
import { Notices } from "./approvals/notices.js";
import { createOutbox } from "./approvals/outbox.js";
import { reviewIfChanged } from "./approvals/routing.js";
import { openBase } from "./base.js";
import { createCatalog } from "./catalog/catalog.js";
import type { ChannelDeps, ChannelService } from "./channels/types.js";
import type { Clock } from "./clock.js";
import type { Config } from "./config.js";
import type { Base, Core } from "./core.js";
import type { Action } from "./engine/action.js";
import { createEngine } from "./engine/engine.js";
import { createActions } from "./engine/registry.js";
import { formatProblem } from "./flow/problems.js";
import { openMcpServers } from "./mcp/client/index.js";
import type { McpServers } from "./mcp/client/types.js";
import { createPeople } from "./people/people.js";
import { signInLink } from "./people/sign-in.js";
import { keepRetention } from "./retention.js";
import { doubtIfRestored } from "./store/restored.js";
import { keepTidy } from "./store/tidy.js";
import { startTelemetry } from "./telemetry/index.js";
import { createTriggers, type Triggers } from "./triggers/index.js";
import { createVault, type Vault } from "./vault/vault.js";

export interface App extends Core {
  vault: Vault;
  agents: Agents;
  planner: Planner;
  mcp: McpServers;
  triggers: Triggers;
  chats: ChannelService[];
  /** Refused edits, and names that lead nowhere, in the files of flows, agents, tools and MCP servers. */
  fileProblems(): string[];
  /** Starts the jobs and, unless told not to, listens to the chats. Cards go out either way. */
  start(options?: { listen?: boolean }): Promise<void>;
  /** Finishes what is in hand. */
  close(): Promise<void>;
}

export interface AppOptions {
  clock?: Clock;
  /** The library user's own. */
  actions?: Action[];
  /** For `validate` and `doctor`: opens the store as a guest, and leaves the flows and agents unread. Never start it. */
  inspect?: boolean;
}

/** How long effects in hand get to finish at shutdown. */
const GRACE_MS = 20_000;

type OnClose = (close: () => Promise<unknown>) => void;

/** Wires everything together. It opens no port, and runs nothing until `start`. */
export async function openApp(config: Config, options: AppOptions = {}): Promise<App> {
  const closers: (() => Promise<unknown>)[] = [];
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closing ??= (async () => {
      for (const closer of closers.reverse()) await closer();
    })();
    return closing;
  };
  try {
    return { ...(await wire(config, options, (closer) => void closers.push(closer))), close };
  } catch (error) {
    await close();
    throw error;
  }
}

async function wire(config: Config, options: AppOptions, onClose: OnClose): Promise<Omit<App, "close">> {
  const base = await openBase(config, { clock: options.clock, guest: options.inspect });
  onClose(() => base.store.close());
  const vault = createVault(base);
  const { core, review } = await wireCore(base, vault, onClose);

  addBuiltInActions(core, vault);
  const agents = await createAgents(core);
  onClose(() => agents.close());
  onClose(startTelemetry(core, agents.models));
  const planner = await createPlanner(core, agents);
  const mcp = await openMcpServers(core);
  onClose(() => mcp.close());
  agents.addTools(mcp.source);
  // Last, so that they can replace a built-in one.
  for (const action of options.actions ?? []) core.actions.add(action);
  const triggers = createTriggers(core, vault);
  // Flows are checked against the actions, and agents against the flows.
  if (!options.inspect) {
    await core.flows.load();
    await agents.load();
  }

  const chats = await openChats({
    ...core,
    chat: agents.chat,
    signInLink: (person) => signInLink(core, person),
  });
  for (const { channel } of chats) core.outbox.connect(channel);
  await doubtIfRestored(base.store, core.engine.doubt);

  async function start({ listen = true } = {}): Promise<void> {
    await Promise.all([triggers.sync(), review(), keepTidy(base), keepRetention(base)]);
    await base.store.startJobs();
    onClose(() => base.store.stopJobs(GRACE_MS));
    if (!listen) return;
    onClose(() => Promise.all(chats.map((chat) => chat.stop())));
    await Promise.all(chats.map((chat) => chat.start()));
  }
  const fileProblems = (): string[] => [
    ...core.flows.problems().map(formatProblem),
    ...agents.problems(),
    ...mcp.problems(),
  ];
  return { ...core, vault, agents, planner, mcp, triggers, chats, fileProblems, start };
}

async function wireCore(
  base: Base,
  secrets: Vault,
  onClose: OnClose,
): Promise<{ core: Core; review(): Promise<void> }> {
  const people = await createPeople(base);
  onClose(() => people.close());
  const actions = createActions();
  const flows = createCatalog({ ...base, actions, people });
  onClose(() => flows.close());

  const outbox = createOutbox(base);
  const notices = new Notices(outbox, people);
  const desk = new Desk({ ...base, people, notices });
  const { engine, drive } = createEngine({ ...base, people, actions, flows, secrets, desk });
  const deps = { ...base, people, drive, desk, notices, engine, outbox };
  const review = (): Promise<void> => reviewIfChanged(deps);
  people.onChange(
    () => void review().catch((err) => base.log.error({ err }, "Could not queue a review of open tickets")),
  );
  return {
    core: { ...base, people, actions, flows, engine, outbox, approvals: createApprovals(deps) },
    review,
  };
}

/** The SDKs are slow to load, so only those in use are. */
async function openChats(deps: ChannelDeps): Promise<ChannelService[]> {
  const chats: ChannelService[] = [];
  if (deps.config.telegram) chats.push((await import("./channels/telegram/index.js")).createTelegram(deps));
  if (deps.config.slack) chats.push((await import("./channels/slack/index.js")).createSlack(deps));
  return chats;
}
