import { CountersignError } from "../errors.js";
import { digest } from "../json.js";
import type { Tx } from "../store/types.js";

/** The idempotency keys of requests. */
export const RUN_KEYS = "run_keys";

/** Gives the run that already has this key, or claims the key for `runId`. */
export async function claimKey(
  tx: Tx,
  owner: string[],
  request: unknown,
  runId: string,
): Promise<string | undefined> {
  const key = digest(owner);
  await tx.lock(`${RUN_KEYS}:${key}`);
  const earlier = await tx.records.get<{ runId: string; request: string }>(RUN_KEYS, key);
  if (!earlier) return void (await tx.records.put(RUN_KEYS, key, { runId, request: digest(request) }));
  if (earlier.request === digest(request)) return earlier.runId;
  const message = "That idempotency key was used for a different request. Send a new key with a new request.";
  throw new CountersignError("conflict", "idempotency_key_reused", message);
}
