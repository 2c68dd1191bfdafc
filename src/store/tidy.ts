import type { Base } from "../core.js";
import type { Tx } from "./types.js";

const TIDY_JOB = "tidy";
const EVERY_MS = 60 * 60 * 1000;

/** Deletes expired keys, every hour. */
export function keepTidy({ store, clock }: Base): Promise<void> {
  const tidy = async (tx: Tx): Promise<void> => {
    await tx.expiring.sweep();
    await tx.jobs.add({ kind: TIDY_JOB, key: TIDY_JOB, runAt: clock.now() + EVERY_MS, payload: null });
  };
  store.handle(TIDY_JOB, () => store.transaction(tidy));
  return store.transaction(tidy);
}
