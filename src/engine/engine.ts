import type { Catalog } from "../catalog/types.js";
import type { Base } from "../core.js";
import { CountersignError } from "../errors.js";
import { newRunId } from "../ids.js";
import type { JsonObject } from "../json.js";
import { idsOf } from "../people/directory.js";
import type { Actor, People } from "../people/types.js";
import type { Reader, Tx } from "../store/types.js";
import type { Actions, Secrets } from "./action.js";
import { audit } from "./audit.js";
import { Circuits } from "./circuit.js";
import { cancel, isOnlyHalted, signal } from "./control.js";
import { Drive } from "./drive.js";
import { effectHandler } from "./effects.js";
import { fork } from "./fork.js";
import { History } from "./history.js";
import { parkKey } from "./invocation.js";
import { attachmentsOf, checkBreakpoints, opening, requesterOf } from "./opening.js";
import { claimKey } from "./run-keys.js";
import {
  EFFECT_JOB,
  type Live,
  type Session,
  type SessionDeps,
  type TicketDesk,
  WAKE_JOB,
} from "./session.js";
import { type Engine, RUN_TOPIC, type RunView, type StartRequest } from "./types.js";
import { liveChildren, stepDetails, viewOf } from "./view.js";
import { Watchers } from "./watchers.js";

export interface EngineDeps extends Base {
  people: People;
  actions: Actions;
  flows: Catalog;
  secrets: Secrets;
  desk: TicketDesk;
}

const EFFECTS_AT_ONCE = 256;

export function createEngine(deps: EngineDeps): { engine: Engine; drive: Drive } {
  const { store, clock, people, flows } = deps;
  const history = new History();
  const observers: SessionDeps["observers"] = [];
  const drive = new Drive({ ...deps, history, observers }, store);
  const watchers = new Watchers(store);

  store.handle(EFFECT_JOB, effectHandler({ ...deps, drive, circuits: new Circuits(clock) }), {
    concurrency: EFFECTS_AT_ONCE,
  });
  store.handle<string>(WAKE_JOB, (runId) =>
    drive.run(runId, async (_, live) => {
      // This job is used up, so the next timer is stored even if it is the same, as after a clock was set back.
      live.rearm = true;
    }),
  );

  async function view(runId: string, reader: Reader = store.read): Promise<RunView> {
    const run = await history.run(reader, runId);
    const [own, children] = await history.peek(
      reader,
      run,
      (state) => [viewOf(run, state), liveChildren(state)] as const,
    );
    const ticketIds = [...own.ticketIds];
    for (const child of children) ticketIds.push(...(await view(child, reader)).ticketIds);
    return { ...own, ticketIds, ticketId: ticketIds[0] ?? null };
  }

  async function startIn(tx: Tx, request: StartRequest): Promise<RunView> {
    const { actor, idempotencyKey } = request;
    const person = people.require(actor);
    const flow = typeof request.flow === "string" ? flows.require(request.flow) : request.flow;
    const id = newRunId();
    const start = opening(id, flow, request.inputs, requesterOf(person), clock.now());
    if (request.breakpoints?.length) {
      people.requireAdmin(actor, "set breakpoints");
      checkBreakpoints(flow, request.breakpoints);
      start.breakpoints = request.breakpoints;
    }
    const attachments = await attachmentsOf(tx, request);
    const earlier =
      idempotencyKey && (await claimKey(tx, [person.id, idempotencyKey], [flow.name, start.inputs], id));
    if (earlier) return view(earlier, tx);

    return drive.locked(tx, async (session) => {
      const at = session.world.now;
      const row = {
        id,
        rootId: id,
        requester: person.id,
        origin: Object.assign({ channel: actor.channel }, request.origin),
        attachments,
      };
      const live = await session.create(row, flow, [{ type: "run_started", ...start, at }]);
      audit(
        session,
        live,
        "request",
        actor,
        start.breakpoints && ({ breakpoints: start.breakpoints } as unknown as JsonObject),
      );
      await session.advance(live);
      return session.view(id);
    });
  }

  /** A child run is controlled through its root, since their fates are one. */
  function control(
    runId: string,
    actor: Actor,
    what: string,
    work: (session: Session, live: Live) => Promise<void>,
  ): Promise<RunView> {
    people.require(actor);
    return store.transaction(async (tx) => {
      const { rootId, requester } = await history.run(tx, runId);
      if (!idsOf(people.directory(), actor.id).includes(requester) && !people.isAdmin(actor)) {
        throw new CountersignError(
          "forbidden",
          "not_yours",
          `Only the requester or an admin can ${what} this request.`,
        );
      }
      return drive.family(tx, rootId, async (session) => {
        const live = await session.load(rootId);
        await work(session, live);
        await session.advance(live);
        return session.view(rootId);
      });
    });
  }

  const engine: Engine = {
    start: (request) => store.transaction((tx) => startIn(tx, request)),
    startIn,
    view,
    definition: (hash, reader = store.read) => history.definition(reader, hash),
    steps: async (runId) => history.peek(store.read, await history.run(store.read, runId), stepDetails),
    events: async (runId, from) => store.read.streams.read((await history.run(store.read, runId)).id, from),
    observe: (observer, concerns = () => true) => void observers.push({ observer, concerns }),

    async settled(run, options) {
      if (typeof run !== "string" && run.status !== "running") return run;
      const id = typeof run === "string" ? run : run.runId;
      const { rootId } = await history.run(store.read, id);
      await watchers.until(
        rootId,
        async () => (await history.run(store.read, id)).status !== "running",
        options,
      );
      return view(id);
    },

    cancel: (runId, actor, reason) =>
      control(runId, actor, "withdraw", async (session, live) => {
        await cancel(session, live, { by: actor.id, reason }, people.isAdmin(actor) && !actor.agent);
        audit(session, live, "cancel", actor, reason ? { reason } : undefined);
      }),

    signal: (runId, given, actor) =>
      control(runId, actor, "signal", async (session, live) => {
        const halted = given.type === "retry" && (await isOnlyHalted(session, live));
        if ((given.type === "retry" || given.type === "skip") && !halted)
          people.requireAdmin(actor, `${given.type} a failed step`);
        await signal(session, live, given, actor);
        audit(session, live, "signal", actor, { signal: given.type === "signal" ? given.name : given.type });
      }),

    async fork(runId, options, actor) {
      people.requireAdmin(actor, "fork a run");
      return fork({ store, history, drive }, runId, options, actor);
    },

    unpark: (tx, runId, step, name, value) =>
      drive.runIn(tx, runId, async (session, live) => {
        if (live.state.nodes.get(step)?.phase !== "active") return;
        session.record(live, { type: "effect_recorded", step, key: parkKey(name), value });
      }),

    async report(tx, runId, result) {
      const { rootId } = await history.run(tx, runId);
      await tx.lock(rootId);
      await tx.runs.update({ ...(await history.run(tx, runId)), result });
      tx.notify(RUN_TOPIC, rootId);
    },

    doubt: (runId) =>
      drive.run(runId, async (session, live) => {
        if (!live.state.ended || live.state.ended.status === "failed")
          session.record(live, { type: "run_restored" });
      }),
  };
  return { engine, drive };
}
