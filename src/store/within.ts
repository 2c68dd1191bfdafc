import { setTimeout as sleep } from "node:timers/promises";

/** Waits for `work`, but no longer than `ms`. */
export async function within(ms: number, work: PromiseLike<unknown>): Promise<void> {
  const done = new AbortController();
  try {
    await Promise.race([work, sleep(ms, undefined, { signal: done.signal }).catch(() => {})]);
  } finally {
    done.abort();
  }
}
