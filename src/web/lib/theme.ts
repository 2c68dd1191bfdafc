import { createStore, recall, remember } from "./store.js";

type Theme = "light" | "dark";

const system = matchMedia("(prefers-color-scheme: dark)");
const systemTheme = (): Theme => (system.matches ? "dark" : "light");

export const theme = createStore(recall("localStorage", "theme", systemTheme()));

function show(next: Theme): void {
  document.documentElement.dataset.theme = next;
  theme.set(next);
}

/** Choosing the system's own theme goes back to following the system. */
export function toggleTheme(): void {
  const next = theme.get() === "dark" ? "light" : "dark";
  remember("localStorage", "theme", next === systemTheme() ? null : next);
  show(next);
}

show(theme.get());
system.addEventListener("change", () => show(recall("localStorage", "theme", systemTheme())));
