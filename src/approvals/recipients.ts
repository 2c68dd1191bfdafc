import type { Place, Run } from "../engine/types.js";
import type { People } from "../people/types.js";
import type { Store } from "../store/types.js";
import { copiesOf, type StoredCopy, samePlace } from "./copies.js";
import { ANYONE, type Channel, type Outbox, type Ticket } from "./types.js";

// Which chats should hold a copy of a ticket's card.

interface RecipientDeps {
  store: Store;
  people: People;
  outbox: Outbox;
}

interface CopyPlan {
  /** To keep current, or to try again. */
  kept: StoredCopy[];
  missing: StoredCopy[];
  /** Never posted, and no longer called for. */
  needless: StoredCopy[];
}

/** An approver who has gone from the directory. They are shown and told nothing new but the verdict. */
export function hasLeft(people: People, person: string | undefined, { requester }: Ticket): boolean {
  const directory = people.directory();
  return Boolean(directory && person && person !== requester && !directory.get(person));
}

export async function planCopies(
  deps: RecipientDeps,
  channel: Channel,
  ticket: Ticket,
  run: Run,
): Promise<CopyPlan> {
  const stored = await copiesOf(deps.store.read, ticket.id);
  const have = stored.filter((copy) => copy.place.channel === channel.name);
  if (ticket.status !== "open") return { kept: have, missing: [], needless: [] };
  const same = (a: StoredCopy, b: StoredCopy): boolean =>
    a.person === b.person && samePlace(a.place, b.place);
  const standing = have.filter(
    ({ posted, refused, person }) => posted || !(refused || hasLeft(deps.people, person, ticket)),
  );
  const lacking = (await wantedCopies(deps, channel, ticket, run, stored)).filter(
    (wanted) => !standing.some((copy) => copy.slot === wanted.slot || same(copy, wanted)),
  );
  const kept = have.filter(
    (copy) =>
      standing.includes(copy) || lacking.some((wanted) => wanted.slot === copy.slot && same(copy, wanted)),
  );
  return {
    kept,
    missing: lacking.filter((wanted) => !kept.some((copy) => copy.slot === wanted.slot)),
    needless: have.filter((copy) => !kept.includes(copy)),
  };
}

async function wantedCopies(
  { people, outbox }: RecipientDeps,
  channel: Channel,
  ticket: Ticket,
  run: Run,
  stored: StoredCopy[],
): Promise<StoredCopy[]> {
  const directory = people.directory();
  const usable = (place: Place): boolean =>
    !stored.some((copy) => copy.refused && samePlace(copy.place, place));

  const routesTo = (person: string): Place[] => {
    const direct = outbox.channels().flatMap(({ name }) => {
      const chat = directory?.get(person)?.[name];
      return chat ? [{ channel: name, chat }] : [];
    });
    const asked = person === ticket.requester ? run.origin.place : undefined;
    if (!asked || direct.some((place) => usable(place) || samePlace(place, asked))) return direct;
    return [...direct, asked];
  };

  const routes = ticket.waitingOn
    .filter((id) => id !== ANYONE)
    .map((person) => ({ person, places: routesTo(person) }));
  const wanted: StoredCopy[] = routes.flatMap(({ person, places }) =>
    places.map((place) => ({ ticketId: ticket.id, slot: `to:${place.chat}`, place, person })),
  );
  const reachable = routes.filter(({ places }) => places.some(usable)).length;
  const tooFew =
    ticket.waitingOn.includes(ANYONE) ||
    reachable < Math.min(routes.length, ticket.needed - ticket.votes.length);
  // Without a directory the chat's members are not admins, and could do nothing with a breakpoint.
  const useless = ticket.kind === "breakpoint" && !directory;
  const shared = (ticket.announce || tooFew) && !useless ? await channel.approvalsChat() : undefined;
  if (shared) wanted.push({ ticketId: ticket.id, slot: "approvals", place: shared });
  return wanted.filter(({ place }) => place.channel === channel.name);
}
