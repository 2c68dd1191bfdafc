import { createStore, useStore } from "./store.js";

const here = () => location.pathname + location.search;

export const address = createStore(here());

export function navigate(to: string, { replace = false } = {}): void {
  const samePage = new URL(to, location.href).pathname === location.pathname;
  history[replace || to === here() ? "replaceState" : "pushState"](null, "", to);
  address.set(here());
  if (!samePage) scrollTo(0, 0);
}

/** Makes ordinary links within the app, and the back button, work without a page load. */
export function startRouter(): void {
  addEventListener("popstate", () => address.set(here()));
  addEventListener("click", (event) => {
    const link = event.target instanceof Element && event.target.closest("a");
    if (!link || event.defaultPrevented || event.metaKey || event.ctrlKey || event.shiftKey) return;
    if (link.origin !== location.origin || link.target || link.download || link.hash) return;
    event.preventDefault();
    navigate(link.pathname + link.search);
  });
}

/** The parts of the path: `/runs/abc` gives `["runs", "abc"]`. */
export function usePath(): string[] {
  const [path = ""] = useStore(address).split("?");
  return path.split("/").filter(Boolean);
}

/** A filter or tab that lives in the address, so that it can be shared and survives a reload. */
export function useQuery(name: string): [string, (value: string) => void] {
  useStore(address);
  const set = (value: string) => {
    const query = Object.fromEntries(new URLSearchParams(location.search));
    navigate(withQuery(location.pathname, { ...query, [name]: value }), { replace: true });
  };
  return [new URLSearchParams(location.search).get(name) ?? "", set];
}

/** Adds the values that are set to the path's query. */
export function withQuery(path: string, query: Record<string, string | number | null | undefined>): string {
  const set = Object.entries(query).filter(([, value]) => value || value === 0);
  const text = new URLSearchParams(set.map(([name, value]) => [name, String(value)])).toString();
  return text ? `${path}${path.includes("?") ? "&" : "?"}${text}` : path;
}
