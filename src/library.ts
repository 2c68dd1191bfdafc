import { openApp } from "./app.js";
import type { Card, Decision } from "./approvals/types.js";
import { type Env, parseConfig } from "./config.js";
import type { OutsideAction } from "./engine/action.js";
import type { RunEvent } from "./engine/events.js";
import type { RunView, Signal } from "./engine/types.js";
import { CountersignError } from "./errors.js";
import { readFlow } from "./flow/read.js";
import type { FlowDefinition } from "./flow/types.js";
import type { Actor } from "./people/types.js";
import { allItems } from "./store/paging.js";

/** A custom action. Unless `effect` is `read`, a crash in the middle of it asks a person. */
export type CustomAction = Pick<OutsideAction, "name" | "input" | "output" | "run"> &
  Partial<Pick<OutsideAction, "description" | "effect">>;

export interface CountersignOptions {
  flowsDir?: string;
  dataDir?: string;
  databaseUrl?: string;
  /** The other settings, by their names in `.env`. They are laid over `process.env`. */
  env?: Env;
  actions?: CustomAction[];
}

export interface CallOptions {
  /** A person's id; `default_user` where there is no directory. */
  as?: string;
  /** Stops the waiting, not the run: the call then gives the run as it stands. */
  signal?: AbortSignal;
}

export type ObservedEvent = RunEvent & { runId: string; flow: string };

/** Each call that changes a run resolves at its next pause or its end, once that is on disk. */
export interface Countersign {
  start(
    flow: string | FlowDefinition,
    inputs?: unknown,
    options?: CallOptions & { idempotencyKey?: string },
  ): Promise<RunView>;
  decide(ticketId: string | null, decision: Decision, options?: CallOptions): Promise<RunView>;
  signal(runId: string, signal: Signal, options?: CallOptions): Promise<RunView>;
  cancel(runId: string, options?: CallOptions & { reason?: string }): Promise<RunView>;
  status(runId: string): Promise<RunView>;
  /** The cards of the tickets that wait for the person, oldest first. */
  inbox(options?: CallOptions): Promise<Card[]>;
  /** Hears each event that this process stores, after the commit. Returns the way to stop. */
  observe(observer: (event: ObservedEvent) => void): () => void;
  close(): Promise<void>;
}

const DECISIONS = ["approve", "reject", "answer", "edit"];

/** The whole engine in this process. It opens no port; with a bot token, cards go out and taps come in. */
export async function createCountersign(options: CountersignOptions = {}): Promise<Countersign> {
  const env = { LOG_LEVEL: "warn", ...process.env, ...options.env };
  const config = parseConfig({
    ...env,
    ...(options.flowsDir && { FLOWS_DIR: options.flowsDir }),
    // A program that names its data folder means it, whatever database its environment names.
    ...(options.dataDir && { DATA_DIR: options.dataDir, DATABASE_URL: options.env?.DATABASE_URL }),
    ...(options.databaseUrl && { DATABASE_URL: options.databaseUrl }),
  });
  const actions = options.actions?.map((action) => ({
    description: action.name,
    effect: "write" as const,
    ...action,
  }));
  const app = await openApp(config, { actions });
  const { engine, approvals, store, log } = app;

  const observers = new Set<(event: ObservedEvent) => void>();
  engine.observe(
    (tx, { run, events }) => {
      for (const observer of observers) {
        const tell = async (event: RunEvent): Promise<void> =>
          observer({ ...structuredClone(event), runId: run.id, flow: run.flow });
        tx.afterCommit(() => {
          for (const event of events) tell(event).catch((err) => log.error({ err }, "An observer failed"));
        });
      }
    },
    () => observers.size > 0,
  );
  await app.start().catch(async (error) => {
    await app.close();
    throw error;
  });

  const checked = new WeakMap<FlowDefinition, FlowDefinition>();
  const flowOf = (flow: string | FlowDefinition): string | FlowDefinition => {
    if (typeof flow === "string") return flow;
    const known = checked.get(flow) ?? readFlow(flow, { actions: app.actions, flows: app.flows }).flow;
    // One that can still be changed is checked each time.
    if (Object.isFrozen(flow)) checked.set(flow, known);
    return known;
  };
  const actorOf = (given?: CallOptions): Actor => ({ id: given?.as ?? "default_user", channel: "library" });

  return {
    async start(flow, inputs, given) {
      const request = {
        flow: flowOf(flow),
        inputs,
        actor: actorOf(given),
        idempotencyKey: given?.idempotencyKey,
      };
      return engine.settled(await engine.start(request), given);
    },
    async decide(ticketId, decision, given) {
      if (!ticketId)
        throw new CountersignError(
          "not_found",
          "unknown_ticket",
          "No ticket was given. A run has one only while it waits for somebody.",
        );
      if (!DECISIONS.includes(decision?.decision)) {
        throw new CountersignError(
          "invalid",
          "invalid_decision",
          `Give { decision } as one of: ${DECISIONS.join(", ")}.`,
        );
      }
      return engine.settled((await approvals.decide(ticketId, decision, actorOf(given))).run, given);
    },
    signal: async (runId, signal, given) =>
      engine.settled(await engine.signal(runId, signal, actorOf(given)), given),
    cancel: async (runId, given) =>
      engine.settled(await engine.cancel(runId, actorOf(given), given?.reason), given),
    status: (runId) => engine.view(runId, store.read),
    async inbox(given) {
      const tickets = await allItems((paging) => approvals.inbox(actorOf(given), paging));
      return Promise.all(tickets.map(approvals.card));
    },
    observe(observer) {
      observers.add(observer);
      return () => void observers.delete(observer);
    },
    close: app.close,
  };
}
