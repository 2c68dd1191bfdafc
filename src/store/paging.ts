import { setImmediate } from "node:timers/promises";
import type { Page, Paging } from "./types.js";

/** Every item of a paged list, read a page at a time. */
export async function* eachItem<T>(list: (paging: Paging) => Promise<Page<T>>): AsyncGenerator<T> {
  let after: string | undefined;
  do {
    const page = await list({ after, limit: 500 });
    yield* page.items;
    after = page.next ?? undefined;
    // SQLite reads never yield, and a long walk must not keep taps waiting.
    if (after !== undefined) await setImmediate();
  } while (after !== undefined);
}

export async function allItems<T>(list: (paging: Paging) => Promise<Page<T>>): Promise<T[]> {
  const items: T[] = [];
  for await (const item of eachItem(list)) items.push(item);
  return items;
}

/** The first `limit` items of several pages that are each in id order, as one page. */
export function mergePages<T extends { id: string }>(
  pages: Page<T>[],
  limit: number | undefined,
  backwards = false,
): Page<T> {
  const all = pages.flatMap(({ items }) => items).sort((a, b) => (a.id < b.id ? -1 : 1));
  if (backwards) all.reverse();
  const items = all.slice(0, limit);
  const more = items.length < all.length || pages.some(({ next }) => next !== null);
  return { items, next: more ? (items.at(-1)?.id ?? null) : null };
}
