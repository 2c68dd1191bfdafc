import type { Catalog } from "../catalog/types.js";
import type { Clock } from "../clock.js";
import { assertNever, CountersignError } from "../errors.js";
import type { ActionStep, AgentStep, FlowDefinition } from "../flow/types.js";
import { newRunId, newTicketId } from "../ids.js";
import type { Json } from "../json.js";
import { LIMITS } from "../limits.js";
import type { Tx } from "../store/types.js";
import type { Actions } from "./action.js";
import { apply, fold } from "./apply.js";
import { conclude } from "./conclude.js";
import type { EventBody, RunEvent, RunStart } from "./events.js";
import { stagesOf } from "./gates.js";
import type { History } from "./history.js";
import { isInline, partsOf, performInline, stepContext } from "./inline.js";
import type { At, Effect, Move, World } from "./moves.js";
import { opening } from "./opening.js";
import { endRun, moves, timedOut, timerMove } from "./reducer.js";
import { pastGates } from "./requests.js";
import { durationIn, failureOf, idempotencyKeyOf, scopeOf } from "./scope.js";
import { actionNameOf, secretsOf } from "./start.js";
import { isBusy, type Node, nextWake, type RunState } from "./state.js";
import {
  RUN_TOPIC,
  type Run,
  type RunChange,
  type RunObserver,
  type RunView,
  type Settlement,
  type TicketRequest,
} from "./types.js";
import { liveChildren, ownTickets, resultOf, viewOf } from "./view.js";

/** How the engine reaches people. The approvals layer implements it. */
export interface TicketDesk {
  /** Gives the reason where nobody could ever settle the ticket, and then opens none. */
  open(
    tx: Tx,
    id: string,
    request: TicketRequest,
    at: { live: Live; step: string; now: number },
  ): Promise<string | undefined>;
  withdraw(tx: Tx, id: string, cause: { by?: string; reason?: string }): Promise<void>;
}

export interface SessionDeps {
  clock: Clock;
  actions: Actions;
  flows: Catalog;
  history: History;
  desk: TicketDesk;
  observers: { observer: RunObserver; concerns(change: RunChange): boolean }[];
}

/** A run that a transaction has in hand. */
export interface Live {
  run: Run;
  state: RunState;
  /** Applied to the state, and yet to be stored. */
  events: RunEvent[];
  /** It has more to do than one transaction takes on. */
  unfinished?: boolean;
  /** Its timer must be stored again. */
  rearm?: boolean;
  /** Its status as stored. */
  stored?: Run["status"];
}

export const EFFECT_JOB = "effect";
export const WAKE_JOB = "wake";
export const STOP_TOPIC = "effect_stop";

export interface EffectJob {
  run: string;
  step: string;
  effect: number;
}

export const effectKey = ({ run, effect }: Omit<EffectJob, "step">): string => `effect:${run}:${effect}`;

/** Keeps a long loop from holding up the commit that it shares with other runs. */
const MOVES_PER_TRANSACTION = 2_000;
/** A move that stores large values counts as several. */
const BYTES_PER_MOVE = 4_096;

/** The driver: a run and its child runs within one transaction, which holds their root's lock. */
export class Session {
  readonly world: World;
  readonly #runs = new Map<string, Live>();
  #budget = MOVES_PER_TRANSACTION;

  constructor(
    private readonly deps: SessionDeps,
    readonly tx: Tx,
  ) {
    this.world = { now: deps.clock.now(), newRunId, newTicketId, random: Math.random };
  }

  async load(id: string): Promise<Live> {
    const loaded = this.#runs.get(id);
    if (loaded) return loaded;
    const run = await this.deps.history.run(this.tx, id);
    return this.#hold({
      run,
      state: await this.deps.history.take(this.tx, run),
      events: [],
      stored: run.status,
    });
  }

  /** A new run. `events` begin with `run_started`; a fork brings more. */
  async create(
    row: Pick<Run, "id" | "rootId" | "parent" | "requester" | "origin" | "attachments" | "forkOf">,
    flow: FlowDefinition,
    events: RunEvent[],
  ): Promise<Live> {
    const { now } = this.world;
    const definition = await this.deps.history.pin(this.tx, flow);
    const run: Run = {
      id: row.id,
      rootId: row.rootId,
      parent: row.parent,
      requester: row.requester,
      origin: row.origin,
      attachments: row.attachments,
      forkOf: row.forkOf,
      flow: flow.name,
      definition,
      status: "running",
      version: 0,
      createdAt: now,
      updatedAt: now,
    };
    return this.#hold({ run, state: fold(row.id, flow, events), events });
  }

  #hold(live: Live): Live {
    this.#runs.set(live.run.id, live);
    return live;
  }

  at({ state }: Live, node: Node): At {
    return { state, node, world: this.world };
  }

  record(live: Live, body: EventBody): void {
    const event = body as RunEvent;
    event.at = this.world.now;
    apply(live.state, event);
    live.events.push(event);
    live.run.updatedAt = event.at;
  }

  async play(live: Live, { event, effect }: Move): Promise<void> {
    this.record(live, event);
    if (effect) await this.#perform(live, effect);
  }

  /** Takes the run, and then each ancestor that this concerns, as far as it can go. */
  async advance(live: Live): Promise<void> {
    for (let next: Live | undefined = live; next; ) next = await this.#advanceOne(next);
  }

  /** Fires the timers that are due in the run and its ancestors, and says whether there were any. */
  async catchUp(live: Live): Promise<boolean> {
    const above =
      live.run.parent !== undefined && (await this.catchUp(await this.load(live.run.parent.runId)));
    const due = (live.run.wakeAt ?? Infinity) <= this.world.now;
    if (due) await this.advance(live);
    return above || due;
  }

  /** Gives the parent, if it now has something to do. */
  async #advanceOne(live: Live): Promise<Live | undefined> {
    const { state, run } = live;
    live.unfinished = false;
    for (const move of moves(state, this.world)) {
      const { weight } = state;
      // Most moves have no effect, and so nothing to wait for.
      if (move.effect) await this.play(live, move);
      else this.record(live, move.event);
      this.#budget -= 1 + Math.floor((state.weight - weight) / BYTES_PER_MOVE);
      live.unfinished = this.#budget <= 0;
      if (live.unfinished) break;
    }
    // Timers wait for the agenda to empty, which in a long loop would put off its own timeout.
    const overdue = live.unfinished && timerMove(state, this.world);
    if (overdue) await this.play(live, overdue);
    const was = run.status;
    run.status =
      state.ended?.status ?? (live.unfinished || [...state.active].some(isBusy) ? "running" : "waiting");
    return run.parent && run.status !== was ? this.#tellParent(live, run.parent) : undefined;
  }

  async #tellParent(
    { run, state }: Live,
    { runId, path: step }: NonNullable<Run["parent"]>,
  ): Promise<Live | undefined> {
    const parent = await this.load(runId);
    if (parent.state.nodes.get(step)?.child?.run !== run.id) return undefined;
    const result = resultOf(state);
    if (!result) this.record(parent, { type: "child_changed", step, waiting: run.status === "waiting" });
    else {
      const gates = pastGates(state, this.world.now).filter(
        ({ skipped }) => !skipped || result.status === "completed",
      );
      this.record(parent, { type: "child_ended", step, result, gates: gates.length > 0 ? gates : undefined });
    }
    return parent;
  }

  /** Hands a ticket's ending to whatever waits for it. Follow it with `advance`. */
  async settle(live: Live, ticketId: string, step: string, settlement: Settlement): Promise<void> {
    const { state } = live;
    if (state.nodes.get(step)?.ticket?.id === ticketId) {
      this.record(live, { type: "ticket_settled", step, settlement });
    } else if (state.overdueTicket === ticketId) {
      const deadline = this.freshDeadline(live) as number;
      const abort = endRun(state, timedOut(state), { by: settlement.by }).event;
      this.record(live, settlement.answer === "extend" ? { type: "run_extended", deadline } : abort);
    }
  }

  freshDeadline({ state }: Live): number | undefined {
    const timeout = durationIn(state.flow.timeout, scopeOf(state, state.main, this.world.now));
    return timeout === undefined ? undefined : this.world.now + timeout;
  }

  async #perform(live: Live, effect: Effect): Promise<void> {
    switch (effect.type) {
      case "perform":
        return this.#performAction(live, effect.node);
      case "open_ticket": {
        const step = effect.node?.path ?? "";
        const reason = await this.deps.desk.open(this.tx, effect.id, effect.request, {
          live,
          step,
          now: this.world.now,
        });
        if (reason !== undefined) await this.settle(live, effect.id, step, { outcome: "failed", reason });
        return;
      }
      case "start_child":
        return this.#startChild(live, effect);
      case "resume_child": {
        const child = await this.load(effect.run);
        this.record(child, { type: "run_resumed", deadline: this.freshDeadline(child) });
        child.run.status = "running";
        return void (await this.#advanceOne(child));
      }
      case "stop":
        return this.#stop(live, effect);
      default:
        assertNever(effect);
    }
  }

  async #performAction(live: Live, node: Node): Promise<void> {
    const step = node.step as ActionStep | AgentStep;
    const action = this.deps.actions.get(actionNameOf(step));
    // Secrets are never resolved inside a shared commit, so a step that reads one always gets a job.
    if (!action || !isInline(action) || secretsOf(step).length > 0) {
      const payload = { run: live.run.id, step: node.path, effect: node.effect?.id as number };
      return this.tx.jobs.add<EffectJob>({ kind: EFFECT_JOB, key: effectKey(payload), payload });
    }
    const parts = partsOf(action, step, node.input, scopeOf(live.state, node.block, this.world.now));
    const context = stepContext(live.run, live.state, node, this.world.now, parts);
    const emit = (name: string, data: Json): void =>
      this.record(live, { type: "emitted", step: node.path, name, data });
    const outcome = await performInline(action, node.input ?? {}, context, this.tx, emit);
    await this.play(live, conclude(this.at(live, node), outcome));
  }

  async #startChild(
    parent: Live,
    { node, id, flow: named, inputs }: Extract<Effect, { type: "start_child" }>,
  ): Promise<void> {
    const { run, state } = parent;
    let flow: FlowDefinition;
    let start: RunStart;
    try {
      flow = typeof named === "string" ? this.deps.flows.require(named) : named;
      start = {
        ...opening(id, flow, inputs, state.start.requester, this.world.now),
        child: lineage(state, node),
      };
    } catch (error) {
      // It never started, so whatever gates it has are still ahead.
      const failure = { ...failureOf(error), gate: true, final: false };
      const result = { runId: id, status: "failed" as const, outputs: null, reply: null, error: failure };
      return this.record(parent, { type: "child_ended", step: node.path, result, unborn: true });
    }
    const { rootId, requester, origin, attachments } = run;
    const row = { id, rootId, parent: { runId: run.id, path: node.path }, requester, attachments };
    const events: RunEvent[] = [{ type: "run_started", ...start, at: this.world.now }];
    await this.#advanceOne(await this.create({ ...row, origin }, flow, events));
  }

  /** Closes a ticket that nothing waits for any more. */
  withdraw(ticket: string, cause: { by?: string; reason?: string } = {}): Promise<void> {
    return this.deps.desk.withdraw(this.tx, ticket, cause);
  }

  async #stop(live: Live, { ticket, child, effect }: Extract<Effect, { type: "stop" }>): Promise<void> {
    const { by, reason } = live.state.ending ?? {};
    if (ticket) await this.withdraw(ticket, { by, reason });
    if (effect !== undefined) this.tx.notify(STOP_TOPIC, effectKey({ run: live.run.id, effect }));
    if (!child) return;
    const inner = await this.load(child);
    if (!inner.state.ending && !inner.state.ended) {
      await this.play(inner, endRun(inner.state, { status: "cancelled" }, { by, reason }));
    }
    await this.#advanceOne(inner);
  }

  async view(id: string): Promise<RunView> {
    const live = await this.load(id);
    return viewOf(live.run, live.state, await this.#openTickets(live));
  }

  async #openTickets({ state }: Live): Promise<string[]> {
    const ids = ownTickets(state);
    for (const child of liveChildren(state)) ids.push(...(await this.#openTickets(await this.load(child))));
    return ids;
  }

  /** Stores what has changed, and then lets the observers add to the transaction. */
  async flush(): Promise<void> {
    const { tx, deps } = this;
    const changed: Live[] = [];
    for (const live of this.#runs.values()) {
      if (await this.#store(live)) changed.push(live);
      deps.history.giveBack(tx, live.run, live.state);
    }
    for (const { run, state, events } of changed) {
      const change = { run, flow: state.flow, events, view: () => viewOf(run, state) };
      for (const { observer, concerns } of deps.observers) if (concerns(change)) await observer(tx, change);
    }
    if (changed[0]) tx.notify(RUN_TOPIC, changed[0].run.rootId);
  }

  async #store({ run, state, events, unfinished, stored, rearm }: Live): Promise<boolean> {
    const { tx } = this;
    if (events.length === 0 && run.status === stored && !rearm) return false;
    const [length, wokeAt] = [run.version, run.wakeAt];
    run.version = state.version;
    run.wakeAt = nextWake(state);
    await tx.streams.append(run.id, length, events, true);
    await (length === 0 ? tx.runs.add(run) : tx.runs.update(run));
    const key = `wake:${run.id}`;
    if (unfinished) await tx.jobs.add({ kind: WAKE_JOB, key: `more:${run.id}`, payload: run.id });
    if (run.wakeAt === wokeAt && !(rearm && wokeAt !== undefined)) return true;
    await (run.wakeAt === undefined
      ? tx.jobs.remove(key)
      : tx.jobs.add({ kind: WAKE_JOB, key, runAt: run.wakeAt, payload: run.id }));
    return true;
  }
}

function lineage(parent: RunState, node: Node): RunStart["child"] {
  const depth = (parent.start.child?.depth ?? 0) + 1;
  if (depth > LIMITS.childDepth) {
    const message = `Child runs nest at most ${LIMITS.childDepth} deep. Does "${parent.flow.name}" start itself?`;
    throw new CountersignError("invalid", "too_deep", message);
  }
  return {
    depth,
    key: [idempotencyKeyOf(parent, node), node.child?.key].filter(Boolean).join("/"),
    underGate: Boolean(parent.start.child?.underGate) || stagesOf(parent.flow).size > 0 || parent.passedGate,
    restored: parent.restored || undefined,
  };
}
