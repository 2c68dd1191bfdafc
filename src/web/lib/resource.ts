import { useCallback, useEffect, useMemo, useRef, useState } from "preact/hooks";
import { ApiError, get } from "./api.js";
import { onChange } from "./live.js";
import { withQuery } from "./router.js";

export interface Resource<T> {
  data?: T;
  error?: ApiError;
  reload(): void;
}

interface Options {
  /** Load again when any run changes, or when this one does. */
  live?: boolean | string;
  /** Also load again this often, for what the event stream may not bring. */
  pollMs?: number;
}

type Refresh<T> = Options | ((data: T | undefined) => Options);

/** For `live`: what depends on the flows or the directory, and on no run. */
export const SETUP = "setup";

const RELOAD_GAP_MS = 300;
const RETRY_MS = 3000;

/** Loads whenever `key` changes, and again on request. The old data stays while the new is on its way. */
export function useLoad<T>(
  key: string | null,
  load: () => Promise<T>,
  refresh: Refresh<T> = {},
): Resource<T> {
  const [state, setState] = useState<{ key?: string; data?: T; error?: ApiError }>({});
  const latest = useRef({ key, load });
  latest.current = { key, load };

  // One load at a time, so that answers cannot overtake each other and a busy service is not flooded.
  const reload = useMemo(() => {
    let loading = false;
    let again = false;
    return async () => {
      again = true;
      if (loading || key === null) return;
      loading = true;
      while (again && latest.current.key === key) {
        again = false;
        const result = await latest.current.load().then(
          (data) => ({ data, error: undefined }),
          (error: unknown) => ({ error: ApiError.from(error) }),
        );
        if (latest.current.key !== key) break;
        setState((old) => ({ key, ...(old.key === key && result.error?.passing ? old : {}), ...result }));
        if (again) await new Promise((resolve) => setTimeout(resolve, RELOAD_GAP_MS));
      }
      loading = false;
    };
  }, [key]);

  const { data, error } = state.key === key ? state : ({} as typeof state);
  const { live, pollMs: asked } = typeof refresh === "function" ? refresh(data) : refresh;
  // The event stream tells of a recovery only if it dropped too.
  const pollMs = error?.passing ? RETRY_MS : asked;
  const stale = useRef<(runId?: string) => unknown>(() => false);
  stale.current = (runId) => live === true || (runId ? runId === live : live || error?.passing);

  useEffect(() => {
    reload();
    return onChange((runId) => stale.current(runId) && reload());
  }, [reload]);
  useEffect(() => {
    if (!pollMs) return;
    const timer = setInterval(() => document.hidden || reload(), pollMs);
    return () => clearInterval(timer);
  }, [reload, pollMs]);
  useEffect(
    () => () => {
      latest.current.key = null;
    },
    [],
  );

  return { data, error, reload };
}

export function useGet<T>(path: string | null, refresh?: Refresh<T>): Resource<T> {
  return useLoad(path, () => get<T>(path ?? ""), refresh);
}

export interface Paged<T> extends Resource<T[]> {
  /** Absent on the last page. */
  more?(): void;
}

/** A list that the API gives in pages, under `name`. A reload covers every page shown so far. */
export function usePaged<T>(path: string, name: string, options?: Options): Paged<T> {
  const wanted = useMemo(() => ({ path, pages: 1 }), [path]);
  const load = async () => {
    const items: T[] = [];
    let next: string | null = null;
    for (let page = 0; page === 0 || (next && page < wanted.pages); page++) {
      const body: Record<string, T[]> & { next: string | null } = await get(withQuery(path, { after: next }));
      items.push(...(body[name] ?? []));
      next = body.next;
    }
    return { items, next };
  };
  const { data, error, reload } = useLoad(path, load, options);
  const more = () => {
    wanted.pages++;
    reload();
  };
  return { data: data?.items, error, reload, more: data?.next ? more : undefined };
}

/** Something that the person sets off: one at a time, with its refusal kept for display. */
export function useAction() {
  const [state, setState] = useState<{ busy: boolean; error?: ApiError }>({ busy: false });
  const running = useRef(false);
  const run = useCallback(async (work: () => Promise<unknown>) => {
    if (running.current) return;
    running.current = true;
    setState({ busy: true });
    try {
      await work();
      setState({ busy: false });
    } catch (error) {
      setState({ busy: false, error: ApiError.from(error) });
    }
    running.current = false;
  }, []);
  return { ...state, run };
}
