import { CountersignError } from "../../errors.js";
import { digest, type JsonObject } from "../../json.js";
import { LIMITS } from "../../limits.js";
import type { Actor, People } from "../../people/types.js";
import type { Reader, Tx } from "../../store/types.js";
import type { ConversationRef } from "../types.js";

// A key's prefix says who shares it, as in ADK: `user:` a person's conversations with one agent,
// `app:` everybody's, and `temp:` only the turn in hand.

const SCOPED_STATE = "scoped_state";
const WIDER_SCOPES = ["user:", "app:"] as const;

type Owned = Pick<ConversationRef, "owner" | "agent">;

function keyOf(scope: (typeof WIDER_SCOPES)[number], { owner, agent }: Owned): string {
  return scope + digest(scope === "app:" ? [agent] : [agent, owner]).slice(0, 32);
}

function only(state: JsonObject, wanted: (key: string) => boolean): JsonObject {
  return Object.fromEntries(Object.entries(state).filter(([key]) => wanted(key)));
}

export const withoutTemp = (state: JsonObject): JsonObject => only(state, (key) => !key.startsWith("temp:"));

/** The part that is stored with the conversation itself. */
export const ownPart = (state: JsonObject): JsonObject =>
  only(state, (key) => !WIDER_SCOPES.some((scope) => key.startsWith(scope)));

export async function readState(reader: Reader, record: Owned & { state: JsonObject }): Promise<JsonObject> {
  const state = { ...record.state };
  for (const scope of WIDER_SCOPES)
    Object.assign(state, await reader.records.get<JsonObject>(SCOPED_STATE, keyOf(scope, record)));
  return state;
}

export async function saveWiderState(tx: Tx, ref: Owned, delta: JsonObject): Promise<void> {
  for (const scope of WIDER_SCOPES) {
    const changes = only(delta, (key) => key.startsWith(scope));
    if (Object.keys(changes).length === 0) continue;
    const key = keyOf(scope, ref);
    await tx.lock(`${SCOPED_STATE}:${key}`);
    const before = await tx.records.get<JsonObject>(SCOPED_STATE, key);
    await tx.records.put(SCOPED_STATE, key, { ...before, ...changes });
  }
}

export function checkStateSize(state: JsonObject): void {
  if (JSON.stringify(state).length <= LIMITS.bodyBytes) return;
  throw new CountersignError("too_large", "state_too_large", "A conversation's state can hold 1 MB at most.");
}

/** An `app:` key can reach the instruction in everybody's conversations. */
export function checkStateWriter(people: People, actor: Actor, delta: JsonObject): void {
  if (Object.keys(delta).some((key) => key.startsWith("app:")))
    people.requireAdmin(actor, 'set a state key that starts with "app:"');
}
