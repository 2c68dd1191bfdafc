import type { Base } from "../core.js";
import { ActionError, type Secrets } from "../engine/action.js";
import { CountersignError } from "../errors.js";
import type { JsonObject } from "../json.js";
import type { Actor } from "../people/types.js";
import { allItems } from "../store/paging.js";
import type { Reader, Tx } from "../store/types.js";
import { deriveKey, type Key, type Sealed, seal, unseal } from "./cipher.js";

const SECRETS = "secrets";
const ENV_PREFIX = "COUNTERSIGN_SECRET_";
const NAME = /^[A-Za-z_][A-Za-z0-9_]{0,127}$/;
const MAX_VALUE_BYTES = 64 * 1024;

export interface SecretInfo {
  name: string;
  source: "vault" | "environment";
  updatedAt: number | null;
  updatedBy: string | null;
}

/** It checks no permissions: the front door decides who may change secrets. */
export interface Vault extends Secrets {
  set(name: string, value: string, actor: Actor): Promise<void>;
  /** Names only, and without the key. */
  list(): Promise<SecretInfo[]>;
  has(name: string, reader?: Reader): Promise<boolean>;
  /** Works without the key, so a vault whose key is lost can be emptied and filled again. */
  delete(name: string, actor: Actor): Promise<void>;
  /** Encrypts every secret again in one transaction, and gives their number. This process goes on with the new key. */
  rotate(newKey: string, actor: Actor): Promise<number>;
  /** Throws `vault_key_missing` or `vault_key_wrong` unless every stored secret opens. */
  check(): Promise<void>;
}

interface Stored extends Sealed {
  updatedAt: number;
  updatedBy: string;
}

function unknownSecret(name: string): CountersignError {
  return new CountersignError(
    "not_found",
    "unknown_secret",
    `There is no secret named ${name}. Store it with: countersign secret set ${name}`,
  );
}

function open(key: Key, name: string, stored: Stored): string {
  const value = unseal(key, name, stored);
  if (value !== undefined) return value;
  throw new CountersignError(
    "conflict",
    "vault_key_wrong",
    `VAULT_KEY does not open the secret ${name}. Set it to the passphrase that the secrets were stored with; if that is lost, delete them and set them again.`,
  );
}

function checkEntry(name: string, value: string): void {
  const refuse = (message: string) => new CountersignError("invalid", "invalid_secret", message);
  // The name is not repeated: it may be the value, given in the wrong place.
  if (!NAME.test(name))
    throw refuse("A secret's name is up to 128 letters, digits and _, and does not start with a digit.");
  if (value === "") throw refuse(`The value of ${name} is empty. To remove the secret, delete it.`);
  if (Buffer.byteLength(value) > MAX_VALUE_BYTES)
    throw refuse(`The value of ${name} is over the limit of 64 KB.`);
}

export function createVault({ config, store, clock }: Pick<Base, "config" | "store" | "clock">): Vault {
  let passphrase = config.vaultKey;
  const keys = new Map<string, Promise<Key>>();

  const fromEnvironment = (name: string): string | undefined => config.env[ENV_PREFIX + name] || undefined;
  const stored = (reader: Reader) => allItems((paging) => reader.records.list<Stored>(SECRETS, paging));
  const first = async (reader: Reader) => (await reader.records.list<Stored>(SECRETS, { limit: 1 })).items[0];

  function keyFor(salt: string | undefined): Promise<Key> {
    if (passphrase === undefined) {
      throw new CountersignError(
        "conflict",
        "vault_key_missing",
        "VAULT_KEY is not set. Put the vault's passphrase in .env; for a new vault, choose a long random one.",
      );
    }
    if (salt === undefined) return deriveKey(passphrase);
    const key = keys.get(salt) ?? deriveKey(passphrase, salt);
    keys.set(salt, key);
    return key;
  }

  /** All secrets share one salt. Deriving is slow, so it comes before the transaction, which then confirms the salt. */
  async function withKey<T>(work: (tx: Tx, key: Key) => Promise<T>): Promise<T> {
    for (;;) {
      const key = await keyFor((await first(store.read))?.value.salt);
      const done = await store.transaction(async (tx) => {
        await tx.lock(SECRETS);
        const sample = await first(tx);
        if (sample && sample.value.salt !== key.salt) return undefined;
        if (sample) open(key, sample.key, sample.value);
        return { result: await work(tx, key) };
      });
      if (done) return done.result;
    }
  }

  function audit(tx: Tx, type: string, actor: Actor, detail: JsonObject): void {
    tx.audit.append({ at: clock.now(), type, person: actor.id, channel: actor.channel, detail });
  }

  async function read(name: string): Promise<string> {
    const row = await store.read.records.get<Stored>(SECRETS, name);
    const value = row ? open(await keyFor(row.salt), name, row) : fromEnvironment(name);
    if (value === undefined) throw unknownSecret(name);
    return value;
  }

  return {
    async set(name, value, actor) {
      checkEntry(name, value);
      await withKey(async (tx, key) => {
        const row: Stored = { ...seal(key, name, value), updatedAt: clock.now(), updatedBy: actor.id };
        await tx.records.put(SECRETS, name, row);
        audit(tx, "secret_set", actor, { name });
      });
    },

    async list() {
      const found = new Map<string, SecretInfo>();
      for (const variable of Object.keys(config.env)) {
        const name = variable.slice(ENV_PREFIX.length);
        if (variable.startsWith(ENV_PREFIX) && fromEnvironment(name))
          found.set(name, { name, source: "environment", updatedAt: null, updatedBy: null });
      }
      for (const { key: name, value } of await stored(store.read))
        found.set(name, { name, source: "vault", updatedAt: value.updatedAt, updatedBy: value.updatedBy });
      return [...found.values()].sort((a, b) => a.name.localeCompare(b.name));
    },

    async has(name, reader = store.read) {
      return (fromEnvironment(name) ?? (await reader.records.get(SECRETS, name))) !== undefined;
    },

    delete: (name, actor) =>
      store.transaction(async (tx) => {
        await tx.lock(SECRETS);
        if (await tx.records.remove(SECRETS, name)) return audit(tx, "secret_deleted", actor, { name });
        if (!fromEnvironment(name)) throw unknownSecret(name);
        throw new CountersignError(
          "conflict",
          "secret_in_environment",
          `${name} comes from the setting ${ENV_PREFIX}${name}. Remove it there.`,
        );
      }),

    async rotate(newKey, actor) {
      // Settings are trimmed when they are read, so the key must be too.
      const next = newKey.trim();
      if (next === "") throw new CountersignError("invalid", "invalid_vault_key", "The new key is empty.");
      const fresh = await deriveKey(next);
      const count = await withKey(async (tx, key) => {
        const rows = await stored(tx);
        for (const { key: name, value } of rows)
          await tx.records.put(SECRETS, name, { ...value, ...seal(fresh, name, open(key, name, value)) });
        audit(tx, "vault_key_rotated", actor, { secrets: rows.length });
        return rows.length;
      });
      passphrase = next;
      keys.clear();
      return count;
    },

    async check() {
      for (const { key: name } of await stored(store.read)) await read(name);
    },

    async resolve(names) {
      try {
        return Object.fromEntries(await Promise.all(names.map(async (name) => [name, await read(name)])));
      } catch (error) {
        if (error instanceof CountersignError)
          throw new ActionError(error.code, error.message, { final: true });
        throw error;
      }
    },
  };
}
