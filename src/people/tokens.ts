import { randomBytes } from "node:crypto";
import type { Core } from "../core.js";
import { CountersignError } from "../errors.js";
import { sha256 } from "../json.js";
import { allItems } from "../store/paging.js";
import { quoted } from "../text/near.js";
import { listedPerson } from "./people.js";
import type { Actor } from "./types.js";

export type Access = Pick<Core, "config" | "clock" | "store" | "people">;

/** Announces that a token or a session has ended, so that streams which rest on it end too. */
export const REVOKED_TOPIC = "revoked";
const TOKENS = "tokens";
const LOAN_TTL_MS = 10 * 60 * 1000;

export interface Token {
  /** The start of its hash: safe to show, and enough to revoke it. */
  id: string;
  person: string;
  label: string | null;
  /** For a program: it may answer questions and tasks, and never approves. */
  agent: boolean;
  createdAt: number;
  createdBy: string;
  expiresAt: number | null;
}

/** 256 random bits, so a plain hash is all the protection that the stored form needs. */
export const newSecret = (prefix: string): string => `${prefix}_${randomBytes(32).toString("base64url")}`;

/** The secret is in the result and nowhere else. The caller checks that `by` may ask for it. */
export async function createToken(
  { store, clock, people }: Access,
  wanted: { person: string; label?: string; agent?: boolean; expiresAt?: number },
  by: Actor,
): Promise<Token & { token: string }> {
  const person = listedPerson(people.directory(), wanted.person).id;
  const { label = null, agent = false, expiresAt = null } = wanted;
  const at = clock.now();
  if (expiresAt !== null && expiresAt <= at) {
    throw new CountersignError("invalid", "invalid_expiry", "A token's expiry must be in the future.");
  }
  const secret = newSecret("cs");
  const id = sha256(secret).slice(0, 16);
  const token: Token = { id, person, label, agent, createdAt: at, createdBy: by.id, expiresAt };
  await store.transaction(async (tx) => {
    await tx.records.put(TOKENS, sha256(secret), token);
    const detail = { token: id, for: person, agent };
    tx.audit.append({ at, type: "token_created", person: by.id, channel: by.channel, detail });
  });
  return { ...token, token: secret };
}

/** Oldest first. */
export async function listTokens({ store }: Access, person?: string): Promise<Token[]> {
  const rows = await allItems((paging) => store.read.records.list<Token>(TOKENS, paging));
  return rows
    .map((row) => row.value)
    .filter((token) => person === undefined || token.person === person)
    .sort((a, b) => a.createdAt - b.createdAt);
}

/** With `owner`, anybody else's token counts as unknown. */
export function revokeToken({ store, clock }: Access, id: string, by: Actor, owner?: string): Promise<Token> {
  return store.transaction(async (tx) => {
    const [row] = (await tx.records.list<Token>(TOKENS, { prefix: id, limit: 1 })).items;
    if (row?.value.id !== id || (owner !== undefined && row.value.person !== owner)) {
      const message = `No token has the id ${quoted(id, 16)}. The list of tokens gives their ids.`;
      throw new CountersignError("not_found", "unknown_token", message);
    }
    await tx.records.remove(TOKENS, row.key);
    const detail = { token: id, for: row.value.person };
    tx.audit.append({ at: clock.now(), type: "token_revoked", person: by.id, channel: by.channel, detail });
    tx.notify(REVOKED_TOPIC, "");
    return row.value;
  });
}

/**
 * A token for ten minutes, with which the command line reaches a running service as the person.
 * It needs no directory: whoever can write to the database is the operator already.
 */
export async function lendToken(
  { store }: Pick<Access, "store">,
  id: string,
  operator = false,
): Promise<string> {
  const secret = newSecret("cli");
  const actor: Actor = { id, channel: "cli", operator };
  await store.transaction((tx) =>
    tx.expiring.set(`loan:${sha256(secret)}`, JSON.stringify(actor), LOAN_TTL_MS),
  );
  return secret;
}

/** Undefined for a token that is unknown, revoked or expired, or whose person is no longer listed. */
export async function tokenActor(
  { store, clock, people }: Access,
  secret: string,
): Promise<Actor | undefined> {
  if (secret.startsWith("cli_")) {
    const actor = await store.read.expiring.get(`loan:${sha256(secret)}`);
    return actor === undefined ? undefined : JSON.parse(actor);
  }
  const token = await store.read.records.get<Token>(TOKENS, sha256(secret));
  if (!token || (token.expiresAt ?? Infinity) <= clock.now()) return undefined;
  return people.directory()?.get(token.person) && { id: token.person, channel: "api", agent: token.agent };
}
