import { call, frames } from "./api.js";
import { createStore } from "./store.js";

type Listener = (runId?: string) => void;

/** Two missed heartbeats: the connection has died without saying so. */
const SILENCE_MS = 60_000;
const RETRY_MS = [250, 1000, 2000, 4000];

const listeners = new Set<Listener>();

export const connected = createStore(true);

/** Hears of each run that changes. With no id, anything may have. */
export function onChange(listener: Listener): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export function announce(runId?: string): void {
  for (const listener of [...listeners]) listener(runId);
}

/** Follows `/api/events` for the present caller until the returned function is called. */
export function followEvents(): () => void {
  let lastId: string | undefined;
  let failures = 0;
  let stream: AbortController | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;

  const drop = () => {
    clearTimeout(timer);
    stream?.abort();
    stream = undefined;
  };
  const after = (ms: number) => {
    clearTimeout(timer);
    timer = setTimeout(connect, ms);
  };

  async function connect(): Promise<void> {
    drop();
    // A browser has six connections for each host, so tabs in the background give theirs up.
    if (document.hidden) return;
    const own = new AbortController();
    stream = own;
    after(SILENCE_MS);
    try {
      const headers = lastId ? { "Last-Event-ID": lastId } : undefined;
      for await (const frame of frames(await call("GET", "/api/events", { headers, signal: own.signal }))) {
        after(SILENCE_MS);
        if (!frame.data) continue;
        lastId = frame.id ?? lastId;
        const data = JSON.parse(frame.data);
        // Loads that failed during a gap are due again, even where the stream itself missed nothing.
        if (failures || !data.resumed) announce(data.run_id);
        failures = 0;
        connected.set(true);
      }
    } catch {}
    if (stream !== own) return;
    if (failures) connected.set(false);
    after(RETRY_MS[Math.min(failures++, RETRY_MS.length - 1)] ?? 0);
  }

  const watching = new AbortController();
  for (const type of ["visibilitychange", "online", "offline"])
    addEventListener(type, connect, { signal: watching.signal });
  connect();
  return () => {
    watching.abort();
    drop();
  };
}
