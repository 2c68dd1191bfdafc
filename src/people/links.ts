import { randomInt } from "node:crypto";
import type { Base } from "../core.js";
import { CountersignError } from "../errors.js";
import { sha256 } from "../json.js";
import { allItems } from "../store/paging.js";
import type { Reader, Tx } from "../store/types.js";
import { buildDirectory, guestId, type Links, PLATFORM } from "./directory.js";
import type { Actor, ChatChannel, People, Person } from "./types.js";

export const LINKS_TOPIC = "links";
const LINKS = "links";
const CODE_TTL_MS = 24 * 60 * 60 * 1000;
/** No 0, 1, I, L or O. Twelve of these are 59 bits, which nobody guesses through a chat in a day. */
const CODE_ALPHABET = "23456789ABCDEFGHJKMNPQRSTUVWXYZ";

export async function readLinks(reader: Reader): Promise<Map<string, Links>> {
  const rows = await allItems((paging) => reader.records.list<Links>(LINKS, paging));
  return new Map(rows.map(({ key, value }) => [key, value]));
}

const codeKey = (code: string): string => `link-code:${sha256(code.toUpperCase().replace(/[^A-Z\d]/g, ""))}`;

function newCode(): string {
  const four = () => Array.from({ length: 4 }, () => CODE_ALPHABET[randomInt(CODE_ALPHABET.length)]).join("");
  return [four(), four(), four()].join("-");
}

interface Listing {
  /** The person as the file has them. Throws if it does not. */
  person(id: string): Person;
  all(): readonly Person[];
  /** Takes up the stored links on this node. */
  refresh(): Promise<void>;
}

/** Ties chat accounts to people. Links are stored, so every node sees them and the file is never written. */
export function createLinks(
  { store, clock }: Base,
  listing: Listing,
): Pick<People, "createLinkCode" | "redeemLinkCode" | "link" | "unlink"> {
  const audit = (tx: Tx, type: string, by: Actor, detail: Record<string, string>): void =>
    tx.audit.append({ at: clock.now(), type, person: by.id, channel: by.channel, detail });

  async function save(tx: Tx, personId: string, links: Links): Promise<void> {
    await tx.records.put(LINKS, personId, links);
    tx.notify(LINKS_TOPIC, personId);
  }

  async function linkIn(tx: Tx, personId: string, channel: ChatChannel, account: string): Promise<Person> {
    const written = listing.person(personId)[channel];
    if (written && written !== account) {
      const message = `The people file gives ${personId} another ${PLATFORM[channel]} account. Change it there.`;
      throw new CountersignError("conflict", "account_in_file", message);
    }
    await tx.lock(LINKS);
    const links = await readLinks(tx);
    const directory = buildDirectory(listing.all(), links);
    const holder = directory.byAccount(channel, account);
    if (holder?.id === personId) return holder;
    if (holder) {
      const message = `This ${PLATFORM[channel]} account already belongs to someone else. An admin must unlink it first.`;
      throw new CountersignError("conflict", "account_taken", message);
    }
    // A link left by someone who is no longer listed must not come back to life with them.
    for (const [other, theirs] of links) {
      if (theirs[channel] === account) await save(tx, other, { ...theirs, [channel]: undefined });
    }
    await save(tx, personId, { ...(await tx.records.get<Links>(LINKS, personId)), [channel]: account });
    audit(tx, "account_linked", { id: personId, channel }, { account });
    return { ...(directory.get(personId) as Person), [channel]: account };
  }

  async function change<T>(work: (tx: Tx) => Promise<T>): Promise<T> {
    const result = await store.transaction(work);
    await listing.refresh();
    return result;
  }

  return {
    async createLinkCode(personId, by = { id: personId, channel: "library" }) {
      listing.person(personId);
      const code = newCode();
      await store.transaction(async (tx) => {
        await tx.expiring.set(codeKey(code), personId, CODE_TTL_MS);
        audit(tx, "link_code_created", by, { for: personId });
      });
      return code;
    },

    async redeemLinkCode(code, channel, account) {
      const person = await change(async (tx) => {
        const personId = await tx.expiring.get(codeKey(code));
        if (personId && (await tx.expiring.remove(codeKey(code))))
          return linkIn(tx, personId, channel, account);
        audit(tx, "link_refused", { id: guestId(channel, account), channel }, { why: "invalid_link_code" });
        return undefined;
      });
      if (person) return person;
      const message = "That code is wrong, used or more than a day old. Ask an admin for a new one.";
      throw new CountersignError("invalid", "invalid_link_code", message);
    },

    link: (personId, channel, account) => change((tx) => linkIn(tx, personId, channel, account)),

    unlink: (personId, channel, by = { id: personId, channel }) =>
      change(async (tx) => {
        if (listing.person(personId)[channel]) {
          const message = `The people file gives ${personId} this ${PLATFORM[channel]} account. Remove it there.`;
          throw new CountersignError("conflict", "account_in_file", message);
        }
        await tx.lock(LINKS);
        const { [channel]: account, ...rest } = (await tx.records.get<Links>(LINKS, personId)) ?? {};
        if (!account) return;
        await save(tx, personId, rest);
        audit(tx, "account_unlinked", by, { for: personId, platform: channel, account });
      }),
  };
}
