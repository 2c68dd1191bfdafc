import type { JsonObject } from "../../json.js";
import type { LaunchedCall } from "../think.js";
import type { Editing, QueuedCall } from "./record.js";

// A tool can ask a person at any point in its code, so the calls after it in a model's turn wait for it.

export const NOT_MADE: JsonObject = {
  error: "This call was not made, because an earlier call of the same turn did not go through.",
};

/** A call that opens with a question can do nothing undecided, and calls of one tool are a batch. */
export function waitsFor(later: LaunchedCall, earlier: LaunchedCall): boolean {
  if (!earlier.launch.holds || later.asksFirst) return false;
  return earlier.asksFirst === true || earlier.call.name !== later.call.name;
}

export function queueCalls(
  { record }: Editing,
  calls: LaunchedCall[],
  source: Pick<QueuedCall, "turn" | "position" | "agent">,
): void {
  const queued = calls.map((made, index) => ({
    ...made,
    ...source,
    after: calls.slice(0, index).flatMap((earlier) => (waitsFor(made, earlier) ? earlier.call.id : [])),
  }));
  record.queuedCalls = [...(record.queuedCalls ?? []), ...queued];
}

type Placed = Pick<QueuedCall, "turn" | "call">;

const follows = (queued: QueuedCall, { turn, call }: Placed): boolean =>
  queued.turn === turn && queued.after.includes(call.id);

/** Takes the first call that has nothing left to wait for out of the queue. */
export function takeReadyCall({ record }: Editing): QueuedCall | undefined {
  const { calls, queuedCalls = [] } = record;
  const unfinished = [...calls, ...queuedCalls];
  const index = queuedCalls.findIndex((queued) => !unfinished.some((other) => follows(queued, other)));
  return index < 0 ? undefined : queuedCalls.splice(index, 1)[0];
}

/** What the model meant to follow a call must not happen without it. */
export function dropFollowers(editing: Editing, of: Placed): void {
  const dropped = [of];
  editing.record.queuedCalls = editing.record.queuedCalls?.filter((queued) => {
    if (!dropped.some((other) => follows(queued, other))) return true;
    dropped.push(queued);
    editing.add({ type: "result", turn: queued.turn, call: queued.call, response: NOT_MADE });
    return false;
  });
}
