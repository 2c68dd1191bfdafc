import { setTimeout as sleep } from "node:timers/promises";
import { CountersignError } from "../errors.js";
import type { ActionStep, AgentStep } from "../flow/types.js";
import { isObject, type Json } from "../json.js";
import type { JobHandler, Store } from "../store/types.js";
import type { Action, Actions, InlineAction, Secrets, StepContext } from "./action.js";
import type { Circuits } from "./circuit.js";
import { conclude } from "./conclude.js";
import type { Drive } from "./drive.js";
import { checkedInput, isInline, partsOf, performInline, stepContext, unknownAction } from "./inline.js";
import { type Exit, failure, type Invocation, invoke } from "./invocation.js";
import { masker } from "./mask.js";
import { type At, type Move, openTicket } from "./moves.js";
import { interruption } from "./reducer.js";
import { crashRequest } from "./requests.js";
import { scopeOf, scopeWith } from "./scope.js";
import { type EffectJob, effectKey, type Live, type Session, STOP_TOPIC } from "./session.js";
import { actionInput, actionNameOf, secretsOf } from "./start.js";
import type { Node } from "./state.js";

export interface EffectDeps {
  store: Store;
  actions: Actions;
  secrets: Secrets;
  circuits: Circuits;
  drive: Drive;
}

/** How long an action has to wind up after its signal aborts. */
const WIND_UP_MS = 3_000;

type Work<T> = (session: Session, live: Live, node: Node) => Promise<T>;
type Ready = Omit<Invocation, "store" | "context"> & {
  context: Omit<Invocation["context"], "signal">;
  circuit?: string;
};
/** An action that runs in the transaction, and has a job only because it reads a secret. */
type Inline = { action: InlineAction; input: Json; context: StepContext };

/**
 * Performs an effect in three parts: a commit that marks it begun, the outside call, and a commit
 * with its result. A job that finds the mark already there follows a crash between the two.
 */
export function effectHandler(deps: EffectDeps): JobHandler<EffectJob> {
  const { store, circuits, drive } = deps;
  const running = new Map<string, AbortController>();
  store.listen(STOP_TOPIC, (key) => running.get(key)?.abort());

  return async (job, { signal: shutdown }) => {
    const key = effectKey(job);
    /** Does nothing once the step has moved on, so a stalled node cannot store stale work. */
    const whileCurrent = <T>(work: Work<T>): Promise<T | undefined> =>
      drive.run(job.run, async (session, live) => {
        const node = live.state.nodes.get(job.step);
        return node?.effect?.id === job.effect ? work(session, live, node) : undefined;
      });

    const stop = new AbortController();
    running.set(key, stop);
    try {
      const ready = await begin(deps, job, whileCurrent);
      if (!ready) return;
      const signal = AbortSignal.any([stop.signal, shutdown]);
      const record: Invocation["store"] = (event) =>
        untilStored(shutdown, () =>
          drive.run(job.run, async (session, live) => {
            if (live.state.nodes.get(job.step)?.phase === "active") session.record(live, event);
          }),
        );
      const exit = await withWindUp(
        invoke({ ...ready, context: { ...ready.context, signal }, store: record }),
        signal,
      );
      // Left as a crash would leave it.
      if (shutdown.aborted && exit?.ending !== "completed")
        throw new Error("Stopped in mid-effect by a shutdown.");
      if (ready.circuit && exit && !signal.aborted) circuits.note(ready.circuit, exit.outage === true);
      await untilStored(shutdown, () =>
        whileCurrent(async (session, live, node) => {
          const at = session.at(live, node);
          const through = exit && (!node.stopping || exit.ending === "completed");
          await session.tx.jobs.remove(key);
          await session.play(live, through ? exit.move(at) : interrupted(at));
        }),
      );
    } finally {
      running.delete(key);
    }
  };
}

/** The first commit. Where the step reads secrets it is made twice, since they are resolved outside it. */
async function begin(
  deps: EffectDeps,
  job: EffectJob,
  whileCurrent: <T>(work: Work<T>) => Promise<T | undefined>,
  secrets?: Record<string, string> | Error,
): Promise<Ready | undefined> {
  const ready = await whileCurrent(async (session, live, node): Promise<Ready | string[] | undefined> => {
    const at = session.at(live, node);
    const step = node.step as ActionStep | AgentStep;
    const finish = async (move: Move): Promise<undefined> => void (await session.play(live, move));
    if (node.stopping) return finish(interrupted(at));
    const action = deps.actions.get(actionNameOf(step));
    const careful = action !== undefined && asksAfterCrash(action, node);
    const doubted = node.effect?.begun || (careful && live.state.restored && !node.vouched);
    if (doubted) return finish(openTicket(at, "crash", crashRequest(at)));
    if (!secrets && secretsOf(step).length > 0) return secretsOf(step);
    if (secrets instanceof Error) return finish(failure(secrets, masker({})).move(at));

    const mask = masker(secrets ?? {});
    let prepared: Ready | Inline;
    try {
      if (!action) throw unknownAction(deps.actions, actionNameOf(step));
      prepared = prepare(deps, live, at, action, { secrets, mask });
    } catch (error) {
      return finish(failure(error, mask).move(at));
    }

    if ("memo" in prepared) {
      if (careful) session.record(live, { type: "effect_begun", step: node.path });
      return prepared;
    }
    const emit = (name: string, data: Json): void =>
      session.record(live, { type: "emitted", step: node.path, name, data: mask(data) });
    const outcome = await performInline(prepared.action, prepared.input, prepared.context, session.tx, emit);
    const error = outcome.error && { ...outcome.error, message: mask(outcome.error.message) };
    return finish(
      conclude(at, error ? { ...outcome, error } : { ...outcome, output: mask(outcome.output ?? null) }),
    );
  });
  if (!Array.isArray(ready)) return ready;
  const resolved = await deps.secrets.resolve(ready).catch((error: Error) => {
    if (isOutage(error)) throw error;
    return error;
  });
  return begin(deps, job, whileCurrent, resolved);
}

/** Works out what the action is given. Throws where that is invalid, or its circuit is open. */
function prepare(
  { circuits }: EffectDeps,
  { run }: Live,
  { state, node, world }: At,
  action: Action,
  { secrets, mask }: { secrets?: Record<string, string>; mask: Invocation["mask"] },
): Ready | Inline {
  const step = node.step as ActionStep | AgentStep;
  const scope = scopeWith(scopeOf(state, node.block, world.now), { secrets });
  const given = secrets ? actionInput(step, scope) : (node.input ?? {});
  const context = stepContext(run, state, node, world.now, partsOf(action, step, given, scope));
  if (isInline(action)) return { action, input: given, context };
  const input = checkedInput(action, given);
  const circuit = action.circuit?.(input);
  if (circuit) circuits.check(circuit);
  return {
    action,
    input,
    mask,
    circuit,
    memo: new Map(node.memo),
    context: { ...context, attempt: node.attempts, uses: step.uses ?? [] },
  };
}

function asksAfterCrash(action: Action, { step, input }: Node): boolean {
  if (isInline(action)) return false;
  const reads = action.effect === "read" || (isObject(input) && action.reads?.(input));
  return (step.on_crash ?? (reads ? "retry" : "ask")) === "ask";
}

/** A write that was cut off may still have got through, and the step says so. */
function interrupted(at: At): Move {
  const outcome = interruption(at);
  if (!at.node.effect?.begun) return conclude(at, outcome);
  const { code = "in_doubt", message = `Step "${at.node.path}" was stopped.` } = outcome.error ?? {};
  return conclude(at, { ...outcome, error: { code, message: `${message} It may still have taken effect.` } });
}

/** Undefined when the action has not come back some time after its signal aborted. */
function withWindUp(exit: Promise<Exit>, signal: AbortSignal): Promise<Exit | undefined> {
  return new Promise((resolve) => {
    const giveUp = (): void => void setTimeout(resolve, WIND_UP_MS, undefined).unref();
    if (signal.aborted) giveUp();
    signal.addEventListener("abort", giveUp, { once: true });
    exit.then((value) => {
      signal.removeEventListener("abort", giveUp);
      resolve(value);
    });
  });
}

function isOutage(error: unknown): boolean {
  return error instanceof CountersignError && error.code === "store_unavailable";
}

/** A result in hand is worth waiting out an outage of the store: losing it would put the effect in doubt. */
async function untilStored<T>(shutdown: AbortSignal, attempt: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (!isOutage(error)) throw error;
      await sleep(1_000, undefined, { signal: shutdown });
    }
  }
}
