import type { RunEvent } from "../engine/events.js";
import type { Engine, Run, RunChange } from "../engine/types.js";

/** Calls `listener` with each new event of each run, once it is on disk. Nothing is queued while `wanted` is false. */
export function onEvents(
  engine: Engine,
  listener: (event: RunEvent, run: Run) => void,
  wanted?: (change: RunChange) => boolean,
): void {
  engine.observe((tx, { run, events }) => {
    // A fork begins with its original's history, which has been reported already.
    const forkedAt = events.findLastIndex(({ type }) => type === "run_forked");
    tx.afterCommit(() => {
      for (const event of forkedAt > 0 ? events.slice(forkedAt) : events) listener(event, run);
    });
  }, wanted);
}
