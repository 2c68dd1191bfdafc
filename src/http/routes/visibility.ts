import { idsOf } from "../../people/directory.js";
import type { Actor, People } from "../../people/types.js";
import { mergePages } from "../../store/paging.js";
import type { Page, Paging } from "../../store/types.js";

/** Whose items a list may hold: the caller's own; for an admin, whoever was asked for, or everyone's. */
export function visibleRequester(people: People, actor: Actor, wanted?: string): string | undefined {
  if (wanted !== undefined && wanted !== actor.id) people.requireAdmin(actor, "see other people's requests");
  return people.isAdmin(actor) ? wanted : actor.id;
}

/** One page of a list in id order, over all of a requester's ids. With no requester it is everyone's. */
export async function pageFor<Item extends { id: string }>(
  people: People,
  { requester, limit, backwards }: Paging & { requester?: string; backwards?: boolean },
  list: (requester: string | undefined) => Promise<Page<Item>>,
): Promise<Page<Item>> {
  if (requester === undefined) return list(undefined);
  const pages = await Promise.all(idsOf(people.directory(), requester).map((id) => list(id)));
  // Past the end of a full page, that id's next items are not known yet.
  return mergePages(pages, limit ?? pages.find(({ next }) => next)?.items.length, backwards);
}
