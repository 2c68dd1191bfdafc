import type { Core } from "../core.js";
import { kindOf } from "../flow/steps.js";
import type { ActionStep, AgentStep, FlowDefinition } from "../flow/types.js";
import { newRunId, newTicketId } from "../ids.js";
import type { Json, JsonObject } from "../json.js";
import type { Actor } from "../people/types.js";
import type { Tx } from "../store/types.js";
import { apply, fold } from "./apply.js";
import { conclude } from "./conclude.js";
import type { EventBody, Outcome } from "./events.js";
import { isInline, partsOf, performInline, stepContext } from "./inline.js";
import { completed, type Effect, type World } from "./moves.js";
import { opening, requesterOf } from "./opening.js";
import { moves } from "./reducer.js";
import { failureOf, scopeOf } from "./scope.js";
import { actionNameOf, secretsOf } from "./start.js";
import { type Node, nextWake, type RunState } from "./state.js";
import type { ChildResult, Settlement, TicketKind, TicketRequest } from "./types.js";
import { resultOf } from "./view.js";

export interface DryStep {
  /** The path; a child flow's steps follow that of its `flow` step and a slash. */
  step: string;
  kind: string;
  /** `ask`: a person would be asked. `run`: an effect would happen. `skip`: its `if` is false. */
  would: "ask" | "run" | "wait" | "skip";
  action?: string;
  input?: Json;
  ticket?: {
    kind: TicketKind;
    title: string;
    approvers: string[];
    people: string[];
    needed: number;
    problem?: string;
  };
}

export interface DryRun {
  flow: string;
  steps: DryStep[];
  /** The ending, if everybody says yes and takes the first choice. `unknown` where it takes real results. */
  status: ChildResult["status"] | "unknown";
  outputs: JsonObject | null;
  reply: string | null;
  /** Why it would fail, or why the rest can't be foreseen. */
  note: string | null;
}

const MOST_MOVES = 20_000;

class Undo extends Error {
  constructor(readonly result: DryRun) {
    super("A dry run stores nothing.");
  }
}

/**
 * Walks a flow with the real reducer. Inline actions run, in a transaction that is then rolled back,
 * so a policy that reads a ledger gives its real answer. Nothing outside is touched.
 */
export async function dryRun(
  core: Core,
  request: { flow: string | FlowDefinition; inputs: unknown; actor: Actor },
): Promise<DryRun> {
  const flow = typeof request.flow === "string" ? core.flows.require(request.flow) : request.flow;
  const person = core.people.require(request.actor);
  try {
    return await core.store.transaction(async (tx) => {
      const walk = new Walk(core, tx, requesterOf(person), request.actor);
      const result = await walk.run(flow, request.inputs, "");
      const guessed = !result || (result.error?.code === "expression_failed" && walk.guessed);
      const unknown = `What follows depends on real results${result?.error ? `: ${result.error.message}` : "."}`;
      throw new Undo({
        flow: flow.name,
        steps: walk.steps,
        status: guessed ? "unknown" : result.status,
        outputs: result?.outputs ?? null,
        reply: result?.reply ?? null,
        note: guessed ? unknown : (result.error?.message ?? null),
      });
    });
  } catch (error) {
    if (error instanceof Undo) return error.result;
    throw error;
  }
}

class Walk {
  readonly steps: DryStep[] = [];
  /** A result has been made up. */
  guessed = false;
  readonly #world: World;
  #budget = MOST_MOVES;

  constructor(
    private readonly core: Core,
    private readonly tx: Tx,
    private readonly requester: JsonObject,
    private readonly actor: Actor,
  ) {
    this.#world = { now: core.clock.now(), newRunId, newTicketId, random: () => 0 };
  }

  async run(flow: FlowDefinition, inputs: unknown, prefix: string): Promise<ChildResult | undefined> {
    const { now } = this.#world;
    const id = newRunId();
    const state = fold(id, flow, [
      { type: "run_started", ...opening(id, flow, inputs, this.requester, now), at: now },
    ]);
    for (;;) {
      for (const { event, effect } of moves(state, this.#world)) {
        if (--this.#budget <= 0) return undefined;
        this.#record(state, event);
        const node = "step" in event ? state.nodes.get(event.step) : undefined;
        if (node && event.type === "step_skipped" && event.because === "if")
          this.#note(prefix, node, { would: "skip" });
        if (node && event.type === "step_started" && "wait" in node.step) this.#wait(state, node, prefix);
        if (node && effect) await this.#pretend(state, node, effect, prefix);
      }
      const next = nextWake(state);
      if (state.ended || next === undefined || --this.#budget <= 0) return resultOf(state);
      this.#world.now = Math.max(next, this.#world.now);
    }
  }

  #record(state: RunState, event: EventBody): void {
    apply(state, { ...event, at: this.#world.now });
  }

  #note(prefix: string, { path, step }: Node, what: Omit<DryStep, "step" | "kind">): void {
    this.steps.push({ step: prefix + path, kind: kindOf(step), ...what });
  }

  #wait(state: RunState, node: Node, prefix: string): void {
    this.#note(prefix, node, { would: "wait", input: "wait" in node.step ? node.step.wait : null });
    if (node.wakeAt !== undefined) return;
    this.guessed = true;
    this.#record(state, { type: "signal_received", name: node.step.id, payload: null, by: this.actor.id });
  }

  async #pretend(state: RunState, node: Node, effect: Effect, prefix: string): Promise<void> {
    const step = node.path;
    if (effect.type === "perform") {
      const outcome = await this.#perform(state, node, prefix);
      this.#record(state, conclude({ state, node, world: this.#world }, outcome).event);
    } else if (effect.type === "open_ticket") {
      this.#record(state, {
        type: "ticket_settled",
        step,
        settlement: await this.#ask(node, effect.request, prefix),
      });
    } else if (effect.type === "start_child") {
      let result: ChildResult | undefined;
      try {
        // Charged up front, so that a flow that starts itself runs out before the stack does.
        this.#budget -= MOST_MOVES / 200;
        const flow = typeof effect.flow === "string" ? this.core.flows.require(effect.flow) : effect.flow;
        result = await this.run(flow, effect.inputs, `${prefix}${step}/`);
      } catch (error) {
        result = {
          runId: effect.id,
          status: "failed",
          outputs: null,
          reply: null,
          error: { ...failureOf(error), gate: true },
        };
      }
      if (result) this.#record(state, { type: "child_ended", step, result });
    }
  }

  async #perform(state: RunState, node: Node, prefix: string): Promise<Outcome> {
    const step = node.step as ActionStep | AgentStep;
    const action = this.core.actions.get(actionNameOf(step));
    if (action?.effect !== "pure")
      this.#note(prefix, node, { would: "run", action: actionNameOf(step), input: node.input });
    if (!action || !isInline(action) || secretsOf(step).length > 0) {
      this.guessed = true;
      return completed(null);
    }
    const { now } = this.#world;
    const parts = partsOf(action, step, node.input, scopeOf(state, node.block, now));
    const context = stepContext(
      { rootId: state.id, origin: { channel: this.actor.channel } },
      state,
      node,
      now,
      parts,
    );
    return performInline(action, node.input ?? {}, context, this.tx, () => {});
  }

  async #ask(node: Node, request: TicketRequest, prefix: string): Promise<Settlement> {
    const { kind, title, approvers, choices } = request;
    const who = await this.core.approvals.preview(request, this.requester.id as string);
    this.#note(prefix, node, { would: "ask", ticket: { kind, title, approvers, ...who } });
    if (who.problem) return { outcome: "failed", reason: who.problem };
    const [by] = who.people;
    if (kind === "approval" || kind === "breakpoint") return { outcome: "approved", by };
    this.guessed = true;
    return { outcome: "answered", by, answer: kind === "recovery" ? "abort" : (choices?.[0]?.id ?? null) };
  }
}
