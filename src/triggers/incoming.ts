import type { Core } from "../core.js";
import { ActionError, type Secrets } from "../engine/action.js";
import type { RunView } from "../engine/types.js";
import { CountersignError } from "../errors.js";
import { isSigned } from "./signature.js";

const TOLERANCE_MS = 5 * 60_000;

export interface Delivery {
  id?: string;
  timestamp?: string;
  signature?: string;
  body: Buffer;
  /** Reads the body, once its signature has been checked. */
  inputs(): unknown;
}

const unsigned = (code: string, message: string) => new CountersignError("unauthenticated", code, message);

/** Starts `flow` for a signed delivery. One that comes again gives the run that it started before. */
export async function receiveWebhook(
  core: Core,
  secrets: Secrets,
  flow: string,
  { id, timestamp, signature, body, inputs }: Delivery,
): Promise<RunView> {
  const triggers = core.flows.get(flow)?.triggers?.filter((trigger) => "webhook" in trigger) ?? [];
  // The caller is not yet known, so it is not told which flows exist.
  if (triggers.length === 0)
    throw new CountersignError("not_found", "unknown_webhook", "No flow takes a webhook at this address.");
  // A dot in the id would let signed text move between the id, the timestamp and the body.
  if (!id || !/^[^.\s]{1,128}$/.test(id) || !timestamp || !/^\d{1,16}$/.test(timestamp) || !signature) {
    throw unsigned(
      "signature_missing",
      "Send webhook-id (up to 128 characters, no dots), webhook-timestamp (Unix seconds) and webhook-signature.",
    );
  }
  if (Math.abs(core.clock.now() - Number(timestamp) * 1000) > TOLERANCE_MS) {
    throw unsigned(
      "stale_timestamp",
      "webhook-timestamp is more than 5 minutes from now. Sign the delivery again, with the time in seconds.",
    );
  }

  let unreadable = false;
  for (const { webhook, run_as } of triggers) {
    const found = await secrets.resolve([webhook.secret]).catch((error) => {
      if (!(error instanceof ActionError)) throw error;
      core.log.warn({ flow }, `A webhook cannot be checked: ${error.message}`);
    });
    const secret = found?.[webhook.secret];
    unreadable ||= secret === undefined;
    if (secret === undefined || !isSigned(secret, { id, timestamp, body }, signature)) continue;
    return core.engine.start({
      flow,
      inputs: inputs(),
      actor: { id: run_as, channel: "trigger" },
      // Without the flow's name: a delivery replayed at another flow that shares the secret is a conflict.
      idempotencyKey: `webhook:${webhook.secret}:${id}`,
    });
  }
  if (!unreadable) throw unsigned("bad_signature", "webhook-signature does not match. Check the secret.");
  throw new CountersignError(
    "unavailable",
    "webhook_not_ready",
    "This webhook's secret is not set or cannot be read. The service's log names the fix.",
  );
}
