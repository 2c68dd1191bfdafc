import { useEffect, useMemo, useState } from "preact/hooks";

export interface Store<T> {
  get(): T;
  set(value: T): void;
  subscribe(listener: () => void): () => void;
}

/** A value that several components share. */
export function createStore<T>(value: T): Store<T> {
  const listeners = new Set<() => void>();
  return {
    get: () => value,
    set(next) {
      if (next === value) return;
      value = next;
      for (const listener of [...listeners]) listener();
    },
    subscribe(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
  };
}

export function useStore<T>(store: Store<T>): T {
  const [, show] = useState(store.get);
  useEffect(() => {
    show(store.get);
    return store.subscribe(() => show(store.get));
  }, [store]);
  return store.get();
}

type Area = "localStorage" | "sessionStorage";

// Browsers may refuse storage altogether. The page then works, and forgets on reload.
export function recall<T>(area: Area, key: string, otherwise: T): T {
  try {
    return JSON.parse(window[area].getItem(`countersign:${key}`) ?? "null") ?? otherwise;
  } catch {
    return otherwise;
  }
}

export function remember(area: Area, key: string, value: unknown): void {
  try {
    window[area].setItem(`countersign:${key}`, JSON.stringify(value ?? null));
  } catch {}
}

/** State that outlives a reload of this tab. The key must not change while the component lives. */
export function useKept<T>(key: string, first: T): [T, (change: (old: T) => T) => void] {
  const store = useMemo(() => createStore(recall("sessionStorage", key, first)), []);
  const update = (change: (old: T) => T) => {
    store.set(change(store.get()));
    remember("sessionStorage", key, store.get());
  };
  // The first value may be random, as a new conversation's id is.
  useMemo(() => update((same) => same), []);
  return [useStore(store), update];
}
