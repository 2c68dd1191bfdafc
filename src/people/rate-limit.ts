import type { Base } from "../core.js";
import { CountersignError } from "../errors.js";
import { LIMITS } from "../limits.js";
import type { Reader, Tx } from "../store/types.js";

const WINDOW_MS = 60_000;

interface Window {
  count: number;
  endsAt: number;
}

const keyOf = (personId: string): string => `rate:${personId}`;

/** Throws `rate_limited` (429) if the person's minute is used up. It writes nothing, so a flood costs no commits. */
export async function checkRate(reader: Reader, personId: string, now: number): Promise<Window> {
  const stored = await reader.expiring.get(keyOf(personId));
  const window: Window = stored ? JSON.parse(stored) : { count: 0, endsAt: now + WINDOW_MS };
  if (window.count < LIMITS.requestsPerMinute) return window;
  const seconds = Math.max(1, Math.ceil((window.endsAt - now) / 1000));
  throw new CountersignError(
    "rate_limited",
    "rate_limited",
    `The limit is ${LIMITS.requestsPerMinute} new requests a minute for one person. Try again in ${seconds} s.`,
  );
}

/** Counts one new request, on every node and channel together. It throws as `checkRate` does, before any write. */
export async function countRequest(tx: Tx, personId: string, now: number): Promise<void> {
  await tx.lock(keyOf(personId));
  const { count, endsAt } = await checkRate(tx, personId, now);
  await tx.expiring.set(keyOf(personId), JSON.stringify({ count: count + 1, endsAt }), endsAt - now);
}

/** Counts a new request that came over HTTP, where only secure mode has a limit. */
export async function limitRequest({ config, store, clock }: Base, personId: string): Promise<void> {
  if (config.mode !== "secure") return;
  await checkRate(store.read, personId, clock.now());
  await store.transaction((tx) => countRequest(tx, personId, clock.now()));
}
