import { CountersignError } from "../errors.js";
import { newRunId } from "../ids.js";
import type { Actor } from "../people/types.js";
import type { Store } from "../store/types.js";
import { audit } from "./audit.js";
import type { Drive } from "./drive.js";
import { checkStateEdit, reopenGates } from "./edits.js";
import type { RunEvent } from "./events.js";
import type { History } from "./history.js";
import type { Engine, RunView } from "./types.js";

/** A new run with the original's first `at` events. It inherits no approval for an effect that has yet to run. */
export async function fork(
  { store, history, drive }: { store: Store; history: History; drive: Drive },
  runId: string,
  { at, inputs }: Parameters<Engine["fork"]>[1],
  actor: Actor,
): Promise<RunView> {
  const original = await history.run(store.read, runId);
  const flow = await history.definition(store.read, original.definition);
  const events = await store.read.streams.read<RunEvent>(runId);
  const length = at ?? defaultForkPoint(events);
  if (original.parent)
    throw new CountersignError(
      "invalid",
      "invalid_fork",
      `This is a child run. Fork ${original.rootId} instead.`,
    );
  if (!Number.isInteger(length) || length < 1 || length > events.length) {
    throw new CountersignError("invalid", "invalid_fork", `Fork after an event from 1 to ${events.length}.`);
  }
  const kept = events.slice(0, length - (events[length - 1]?.type === "run_ended" ? 1 : 0));
  const { requester, attachments, origin } = original;
  return store.transaction((tx) =>
    drive.locked(tx, async (session) => {
      const id = newRunId();
      const row = {
        id,
        rootId: id,
        requester,
        attachments,
        forkOf: runId,
        origin: { channel: actor.channel, place: origin.place },
      };
      const live = await session.create(row, flow, [...kept]);
      const edit =
        inputs && Object.keys(inputs).length > 0 ? checkStateEdit(live.state, { inputs }) : undefined;
      session.record(live, {
        type: "run_forked",
        from: runId,
        by: actor.id,
        deadline: session.freshDeadline(live),
        edited: edit && true,
      });
      await reopenGates(session, live, actor.id, edit);
      audit(session, live, "fork", actor, { from: runId, at: length });
      await session.advance(live);
      return session.view(id);
    }),
  );
}

/** Just before whatever went wrong or ended the run. */
function defaultForkPoint(events: RunEvent[]): number {
  const index = events.findIndex(
    (event) =>
      event.type === "run_ending" ||
      event.type === "run_ended" ||
      (event.type === "ticket_settled" && !["approved", "answered"].includes(event.settlement.outcome)) ||
      (event.type === "step_ended" && event.outcome.status !== "completed" && event.jump === undefined),
  );
  return index < 0 ? events.length : index;
}
