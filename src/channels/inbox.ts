import type { Job, JobHandler, Store, Tx } from "../store/types.js";

/** Longer than either platform goes on redelivering. */
const REMEMBER_MS = 48 * 3_600_000;
/** About three minutes. After them an update leaves its lane and is tried on, so that it cannot block a chat. */
const TRIES_IN_LANE = 10;

interface Arrival<U> extends Pick<Job, "lane" | "runAt"> {
  /** The platform's own id for the update, the same on each redelivery. */
  id: string;
  update: U;
}

export interface Inbox<U> {
  /** Resolves once the updates are on disk. Only then may the platform be told that they arrived. */
  receive(...arrivals: Arrival<U>[]): Promise<void>;
  /** As `receive`, inside the caller's transaction. False for an update that has been seen before. */
  receiveIn(tx: Tx, arrival: Arrival<U>): Promise<boolean>;
}

/** Updates in one lane are handled in order. After a crash, `handler` may get the same one again. */
export function createInbox<U>(store: Store, name: string, handler: JobHandler<U>): Inbox<U> {
  const kind = `inbox.${name}`;
  store.handle<U>(
    kind,
    (update, job) =>
      job.attempt > TRIES_IN_LANE
        ? store.transaction((tx) => tx.jobs.add({ kind, payload: update }))
        : handler(update, job),
    { concurrency: 16 },
  );

  async function receiveIn(tx: Tx, { id, update, lane, runAt }: Arrival<U>): Promise<boolean> {
    if (!(await firstTime(tx, `${kind}:${id}`))) return false;
    await tx.jobs.add({ kind, payload: update, lane: lane && `${kind}:${lane}`, runAt });
    return true;
  }

  return {
    receiveIn,
    receive: (...arrivals) =>
      store.transaction(async (tx) => {
        for (const arrival of arrivals) await receiveIn(tx, arrival);
      }),
  };
}

/** Guards the rest of a transaction against an update that is delivered or handled twice. */
export function firstTime(tx: Tx, key: string): Promise<boolean> {
  return tx.expiring.claim(`seen:${key}`, REMEMBER_MS);
}
