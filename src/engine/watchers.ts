import type { Store } from "../store/types.js";
import { RUN_TOPIC } from "./types.js";

/** A change that another node announced during a lost connection is noticed this much later. */
const RECHECK_MS = 2_000;

/** Callers who wait for a run to change. A change wakes only those of its own run. */
export class Watchers {
  readonly #waiting = new Map<string, Set<() => void>>();

  constructor(store: Store) {
    store.listen(RUN_TOPIC, (rootId) => {
      for (const wake of this.#waiting.get(rootId) ?? []) wake();
    });
  }

  /** Resolves when `reached` is true, the time is up or the signal aborts. */
  async until(
    rootId: string,
    reached: () => Promise<boolean>,
    { timeoutMs = Infinity, signal }: { timeoutMs?: number; signal?: AbortSignal } = {},
  ): Promise<void> {
    const giveUpAt = performance.now() + timeoutMs;
    let wake = (): void => {};
    const listener = (): void => wake();
    const listeners = this.#waiting.get(rootId) ?? new Set();
    this.#waiting.set(rootId, listeners.add(listener));
    signal?.addEventListener("abort", listener);
    let timer: NodeJS.Timeout | undefined;
    try {
      while (!signal?.aborted && performance.now() < giveUpAt) {
        // Armed before the read, so a change that lands during it is not missed.
        const changed = new Promise<void>((resolve) => {
          wake = resolve;
        });
        if (await reached()) return;
        timer = setTimeout(wake, Math.min(RECHECK_MS, giveUpAt - performance.now()));
        await changed;
        clearTimeout(timer);
      }
    } finally {
      signal?.removeEventListener("abort", listener);
      if (listeners.delete(listener) && listeners.size === 0) this.#waiting.delete(rootId);
    }
  }
}
