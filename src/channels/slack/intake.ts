// What happens between Slack sending something and hearing that it arrived, which must take under 3 s.
import { setTimeout as sleep } from "node:timers/promises";
import type { Place } from "../../engine/types.js";
import { assertNever } from "../../errors.js";
import { isRefusal } from "../identity.js";
import { createInbox } from "../inbox.js";
import type { Slack } from "./context.js";
import type { HomeTab } from "./home.js";
import { commandIn, onCommand, onMessage, seenAt } from "./messages.js";
import { type Incoming, type IncomingOf, readPayload } from "./payloads.js";
import type { Intake } from "./receivers.js";
import { chatOf, onSubmission, onTap, opensModal } from "./taps.js";

const SUBMISSION = "slack.submission";
const PATIENCE_MS = 2300;
/** Longer than the attempt that is still under way can take. */
const SECOND_ATTEMPT_MS = 120_000;

type Stored = IncomingOf<"message" | "command" | "tap">;
type Ack = Parameters<Intake>[1];

export function createIntake(slack: Slack, home: HomeTab): Intake {
  const { store, clock, log } = slack;
  const inbox = createInbox<Stored>(store, "slack", handle);
  store.handle<IncomingOf<"submission">>(SUBMISSION, async (submission) => {
    await (await onSubmission(slack, submission)).tell();
  });

  async function handle(incoming: Stored): Promise<void> {
    try {
      if (incoming.kind === "message") await onMessage(slack, incoming);
      else if (incoming.kind === "command") await onCommand(slack, incoming);
      else await onTap(slack, incoming);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      await slack.whisper(incoming.user, placeOf(incoming), error.message);
    }
  }

  /** A person's taps never wait behind their messages, which may be fetching files. */
  function keep(update: Stored): Promise<void> {
    const lane = `${update.kind === "tap" ? "taps" : "words"}:${update.user}`;
    return inbox.receive({ id: update.id, lane, update });
  }

  /** Opening a modal changes nothing, and its trigger would not outlive a wait in the queue. */
  async function open(tap: IncomingOf<"tap">): Promise<void> {
    try {
      await handle(tap);
    } catch (err) {
      log.warn({ err }, "A form could not be opened in Slack.");
      await slack.whisper(tap.user, chatOf(tap), "The form did not open in time. Tap the button again.");
    }
  }

  /**
   * Errors can be shown at their fields only in the acknowledgement, so a form is decided at once.
   * If that is slow or fails, the form is stored, the modal closes, and the result follows.
   */
  async function submit(submission: IncomingOf<"submission">, ack: Ack): Promise<void> {
    const attempt = onSubmission(slack, submission).catch((err) => {
      log.warn({ err }, "A form from Slack will be tried again.");
      return undefined;
    });
    const quick = await Promise.race([attempt, sleep(PATIENCE_MS, undefined, { ref: false })]);
    if (quick) {
      await ack(quick.response);
      return quick.response ? undefined : quick.tell();
    }
    const job = { kind: SUBMISSION, key: `${SUBMISSION}:${submission.id}`, payload: submission };
    await store.transaction((tx) => tx.jobs.add({ ...job, runAt: clock.now() + SECOND_ATTEMPT_MS }));
    await ack();
    const late = await attempt;
    await store.transaction((tx) => (late ? tx.jobs.remove(job.key) : tx.jobs.add(job)));
    await late?.tell();
  }

  async function take(incoming: Incoming, ack: Ack): Promise<void> {
    switch (incoming.kind) {
      case "message":
        return keep(incoming).then(() => ack());
      case "command": {
        await keep(incoming);
        const text = "Got it. I will answer in a direct message.";
        return ack(commandIn(incoming.text) ? undefined : { response_type: "ephemeral", text });
      }
      case "tap":
        if (opensModal(incoming)) return ack().then(() => open(incoming));
        return keep(incoming).then(() => ack());
      case "submission":
        return submit(incoming, ack);
      case "home":
        return home.opened(incoming).then(() => ack());
      default:
        return assertNever(incoming);
    }
  }

  return (body, ack) => {
    const incoming = readPayload(body);
    return incoming ? take(incoming, ack) : ack();
  };
}

function placeOf(incoming: Stored): Place | undefined {
  if (incoming.kind === "message") return seenAt(incoming);
  return incoming.kind === "tap" ? chatOf(incoming) : { channel: "slack", chat: incoming.chat };
}
