import type { Actor, People } from "../../people/types.js";

/** Whose items a list may hold: the caller's own; for an admin, whoever was asked for, or everyone's. */
export function visibleRequester(people: People, actor: Actor, wanted?: string): string | undefined {
  if (wanted !== undefined && wanted !== actor.id) people.requireAdmin(actor, "see other people's requests");
  return people.isAdmin(actor) ? wanted : actor.id;
}
