import { digest, type JsonObject } from "../json.js";
import type { Actor } from "../people/types.js";
import type { Live, Session } from "./session.js";

/** Notes what a person did to a run. The digest is of its inputs as they then stand. */
export function audit(
  { tx, world }: Session,
  { run, state }: Live,
  type: string,
  actor: Actor,
  detail?: JsonObject,
): void {
  const { id: person, channel } = actor;
  tx.audit.append({
    at: world.now,
    type,
    person,
    channel,
    runId: run.id,
    flow: run.flow,
    digest: digest(state.inputs),
    detail,
  });
}
