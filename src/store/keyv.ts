import Keyv, { type KeyvStoreAdapter } from "keyv";
import type { Store } from "./types.js";

const NAMESPACE = "keyv";
/** Keyv holds only what expires, so an entry that names no time gets one. */
const DEFAULT_TTL_MS = 24 * 60 * 60 * 1000;

export function createKeyv(store: Store): Keyv {
  const adapter: KeyvStoreAdapter = {
    opts: {},
    on: () => adapter,
    get: async <Value>(key: string) => (await store.read.expiring.get(key)) as Value | undefined,
    set: (key, value, ttl) => store.transaction((tx) => tx.expiring.set(key, value, ttl ?? DEFAULT_TTL_MS)),
    delete: (key) => store.transaction((tx) => tx.expiring.remove(key)),
    clear: () => store.transaction((tx) => tx.expiring.clear(`${NAMESPACE}:`)),
  };
  return new Keyv({ store: adapter, namespace: NAMESPACE, throwOnErrors: true });
}
