import { CountersignError } from "../errors.js";
import { sha256 } from "../json.js";
import { listedPerson } from "./people.js";
import { type Access, newSecret, REVOKED_TOPIC } from "./tokens.js";
import type { Actor } from "./types.js";

const LINK_TTL_MS = 15 * 60 * 1000;
export const SIGN_IN_TTL_MS = 14 * 24 * 60 * 60 * 1000;

const linkKey = (code: string): string => `sign-in-link:${sha256(code)}`;
const cookieKey = (cookie: string): string => `sign-in:${sha256(cookie)}`;

/**
 * A link that signs one browser in. Undefined in local mode and without a directory, where there is no sign-in.
 * The code follows the `#`, which no previewer, proxy or log is ever sent.
 */
export async function signInLink(access: Access, personId: string, by?: Actor): Promise<string | undefined> {
  const { config, people, store, clock } = access;
  if (config.mode === "local" || !people.directory()) return undefined;
  const { id } = listedPerson(people.directory(), personId);
  const code = newSecret("link");
  await store.transaction(async (tx) => {
    await tx.expiring.set(linkKey(code), id, LINK_TTL_MS);
    if (!by) return;
    const type = "sign_in_link_created";
    tx.audit.append({ at: clock.now(), type, person: by.id, channel: by.channel, detail: { for: id } });
  });
  const host = /^[0.:]+$/.test(config.host) ? "localhost" : config.host.replace(/.*:.*/, "[$&]");
  return `${config.publicUrl ?? `http://${host}:${config.port}`}/sign-in#${code}`;
}

/** Uses the code up, and gives the cookie's value. */
export async function signIn(access: Access, code: string): Promise<{ personId: string; cookie: string }> {
  const { store, people, clock } = access;
  const personId = await store.read.expiring.get(linkKey(code));
  const cookie = newSecret("web");
  const signedIn =
    personId !== undefined &&
    people.directory()?.get(personId) &&
    (await store.transaction(async (tx) => {
      if (!(await tx.expiring.remove(linkKey(code)))) return false;
      await tx.expiring.set(cookieKey(cookie), personId, SIGN_IN_TTL_MS);
      tx.audit.append({ at: clock.now(), type: "signed_in", person: personId, channel: "web" });
      return true;
    }));
  if (signedIn) return { personId, cookie };
  const message =
    "This sign-in link has been used, or is more than 15 minutes old. Ask the bot or an admin for a new one.";
  throw new CountersignError("unauthenticated", "invalid_sign_in", message);
}

export async function signOut({ store }: Access, cookie: string): Promise<void> {
  await store.transaction(async (tx) => {
    if (await tx.expiring.remove(cookieKey(cookie))) tx.notify(REVOKED_TOPIC, "");
  });
}

/** Undefined once the sign-in has ended, or its person is no longer listed. */
export async function cookieActor({ store, people }: Access, cookie: string): Promise<Actor | undefined> {
  const id = await store.read.expiring.get(cookieKey(cookie));
  return id !== undefined && people.directory()?.get(id) ? { id, channel: "web" } : undefined;
}

/** Only a page that can read our replies learns this, and it does not lead back to the cookie. */
export const csrfToken = (cookie: string): string => sha256(`csrf:${cookie}`);
