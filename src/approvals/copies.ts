import type { Place } from "../engine/types.js";
import { guestId } from "../people/directory.js";
import type { Directory } from "../people/types.js";
import { allItems } from "../store/paging.js";
import type { Reader, Tx } from "../store/types.js";
import type { CardCopy } from "./types.js";

const CARDS = "cards";
/** The same rows again while they have an error, so that they can be listed without a scan. */
const UNDELIVERED = "undelivered_cards";

/** Starts the slot of a card that was found by a tap on it. Its twin carries the receipts. */
export const ADOPTED = "found:";

/** `slot` tells a ticket's copies on one channel apart: the approvals chat, a person, one message. */
export interface StoredCopy extends CardCopy {
  slot: string;
}

async function list(reader: Reader, collection: string, prefix?: string): Promise<StoredCopy[]> {
  const rows = await allItems((paging) => reader.records.list<StoredCopy>(collection, { ...paging, prefix }));
  return rows.map((row) => row.value);
}

export const copiesOf = (reader: Reader, ticketId: string): Promise<StoredCopy[]> =>
  list(reader, CARDS, `${ticketId}/`);

export const undeliveredCopies = (reader: Reader): Promise<StoredCopy[]> => list(reader, UNDELIVERED);

const keyOf = ({ ticketId, place, slot }: StoredCopy): string => `${ticketId}/${place.channel}/${slot}`;

export async function saveCopy(tx: Tx, copy: StoredCopy, open = true): Promise<void> {
  const key = keyOf(copy);
  await tx.records.put(CARDS, key, copy);
  if (open && copy.error && !copy.posted) await tx.records.put(UNDELIVERED, key, copy);
  else await tx.records.remove(UNDELIVERED, key);
}

export async function removeCopy(tx: Tx, copy: StoredCopy): Promise<void> {
  await tx.records.remove(CARDS, keyOf(copy));
  await tx.records.remove(UNDELIVERED, keyOf(copy));
}

export async function removeCopies(tx: Tx, ticketId: string): Promise<void> {
  for (const copy of await copiesOf(tx, ticketId)) await removeCopy(tx, copy);
}

export function samePlace(a: Place, b: Place): boolean {
  return a.channel === b.channel && a.chat === b.chat && a.thread === b.thread;
}

/** The person whose direct chat holds this copy. A requester's may stand in a group, where they asked. */
export function soleReader(
  { person, place: { channel, chat } }: CardCopy,
  directory: Directory | undefined,
): string | undefined {
  return person === (directory?.byAccount(channel, chat)?.id ?? guestId(channel, chat)) ? person : undefined;
}
