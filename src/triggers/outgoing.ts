import type { Core } from "../core.js";
import { ActionError, type Secrets } from "../engine/action.js";
import type { RunEvent } from "../engine/events.js";
import type { RunChange, StepFailure } from "../engine/types.js";
import { digest } from "../json.js";
import { MB } from "../limits.js";
import { isRetryableStatus, sendGuarded } from "../net/client.js";
import type { Tx } from "../store/types.js";
import { RetryLater } from "../store/types.js";
import { sign } from "./signature.js";

const WEBHOOK_JOB = "webhook";
const DEFAULT_EVENTS = ["run_started", "ticket_opened", "ticket_settled", "run_ended"];
const GIVE_UP_MS = 3 * 86_400_000;
const LONGEST_DELAY_MS = 3_600_000;

interface Notice {
  id: string;
  url: string;
  /** The name of the secret. */
  secret: string;
  runId: string;
  flow: string;
  event: string;
  queuedAt: number;
  body: string;
}

/** An event that a step emits goes by its own name as well. */
function isWanted(event: RunEvent, wanted = DEFAULT_EVENTS): boolean {
  return wanted.includes(event.type) || (event.type === "emitted" && wanted.includes(event.name));
}

function errorOf({ error }: { error?: StepFailure }): object | undefined {
  return error && { code: error.code, message: error.message, step: error.step };
}

/** Events hold the engine's working state too, and only these parts are a promise to receivers. */
function detailOf(event: RunEvent): object {
  const step = "step" in event ? { step: event.step } : {};
  switch (event.type) {
    case "run_started":
      return { inputs: event.inputs };
    case "run_ended":
      return { status: event.status, outputs: event.outputs, reply: event.reply, error: errorOf(event) };
    case "ticket_opened":
      return { ...step, ticket_id: event.ticket };
    case "ticket_settled":
      return { ...step, ...event.settlement };
    case "step_ended":
      return { ...step, ...event.outcome, error: errorOf(event.outcome) };
    case "emitted":
      return { ...step, name: event.name, data: event.data };
    default:
      return step;
  }
}

function* noticesOf({ run, flow, events }: RunChange): Generator<Notice> {
  for (const { url, secret, events: wanted } of flow.webhooks ?? []) {
    for (const [index, event] of events.entries()) {
      if (!isWanted(event, wanted)) continue;
      const sequence = run.version - events.length + index;
      const data = { run_id: run.id, flow: run.flow, requester: run.requester, sequence, ...detailOf(event) };
      const body = JSON.stringify({ type: event.type, timestamp: new Date(event.at).toISOString(), data });
      const id = `${run.id}_${sequence}`;
      yield { id, url, secret, runId: run.id, flow: run.flow, event: event.type, queuedAt: event.at, body };
    }
  }
}

/** Posts the events that a flow's `webhooks` ask for: at least once, and in order for each run. */
export function sendWebhooks({ engine, store, clock, config, log }: Core, secrets: Secrets): void {
  async function queue(tx: Tx, change: RunChange): Promise<void> {
    for (const payload of noticesOf(change)) {
      const lane = `webhook:${payload.runId}:${digest(payload.url).slice(0, 16)}`;
      await tx.jobs.add({ kind: WEBHOOK_JOB, lane, payload });
    }
  }
  engine.observe(queue, ({ flow }) => flow.webhooks !== undefined);

  async function post(notice: Notice, signal: AbortSignal): Promise<void> {
    const found = await secrets.resolve([notice.secret]).catch((error) => {
      // Somebody may yet store the secret, so this is no reason to give up.
      throw error instanceof ActionError ? new ActionError(error.code, error.message) : error;
    });
    const message = {
      id: notice.id,
      timestamp: String(Math.floor(clock.now() / 1000)),
      body: Buffer.from(notice.body),
    };
    const headers = {
      "content-type": "application/json",
      "webhook-id": message.id,
      "webhook-timestamp": message.timestamp,
      "webhook-signature": sign(found[notice.secret] as string, message),
    };
    const { host, status } = await sendGuarded(
      {
        url: notice.url,
        method: "POST",
        headers,
        body: message.body,
        timeoutMs: 15_000,
        maxBytes: MB,
        signal,
      },
      config.httpAllowHosts,
    );
    if (status >= 300)
      throw new ActionError("http_error", `${host} answered ${status}.`, {
        final: !isRetryableStatus(status),
      });
  }

  store.handle<Notice>(WEBHOOK_JOB, async (notice, { attempt, signal }) => {
    try {
      await post(notice, signal);
    } catch (error) {
      if (!(error instanceof ActionError) || signal.aborted) throw error;
      if (!error.options.final && clock.now() - notice.queuedAt < GIVE_UP_MS)
        throw new RetryLater(Math.min(1000 * 2 ** attempt, LONGEST_DELAY_MS), error.message);
      const { id, runId, flow, event } = notice;
      log.warn({ runId }, `The webhook for ${event} was not delivered: ${error.message}`);
      await store.transaction(async (tx) => {
        const detail = { id, event, error: error.message };
        tx.audit.append({
          at: clock.now(),
          type: "webhook_failed",
          person: "system",
          channel: "trigger",
          runId,
          flow,
          detail,
        });
      });
    }
  });
}
