// Buttons, and the modals that some of them open.
import { parseTap } from "../../approvals/taps.js";
import type { Place } from "../../engine/types.js";
import { isRefusal } from "../identity.js";
import type { Form, Reply } from "../types.js";
import type { Slack } from "./context.js";
import { errorCode } from "./errors.js";
import { SEND_CARD } from "./home-view.js";
import { MOST_ENTRIES, modalErrors, readModalState, renderModal, typedValues } from "./modal.js";
import type { IncomingOf } from "./payloads.js";

type Tap = IncomingOf<"tap">;
type Submission = IncomingOf<"submission">;

export function opensModal({ data }: Tap): boolean {
  return ["reason", "edit", "ask", "answer"].includes(parseTap(data)?.action ?? "");
}

/** The chat around the tapped card. A tap on the Home tab has none. */
export function chatOf({ on }: Tap): (Place & { channel: "slack" }) | undefined {
  return on && { channel: "slack", chat: on.chat, thread: on.thread };
}

export async function onTap(slack: Slack, tap: Tap): Promise<void> {
  const { user, data, on, buttons } = tap;
  const chat = chatOf(tap);
  const from = await slack.workspace.admit(tap, chat, parseTap(data)?.ticketId);
  if (data.startsWith(SEND_CARD)) {
    const actor = await slack.door.identify(from);
    const ticket = await slack.approvals.visibleTicket(data.slice(SEND_CARD.length), actor);
    return slack.outbox.resend(ticket.id, { channel: "slack", chat: user }, actor.id);
  }
  const reply = await slack.door.tap({ from, data, card: on ?? "inbox", buttons });
  if (reply.type === "form") return openModal(slack, tap, reply.form);
  // The Home tab shows a success by changing.
  if (chat || reply.type === "refused") await slack.whisper(user, chat, reply.text);
}

async function openModal(slack: Slack, tap: Tap, form: Form): Promise<void> {
  const chat = chatOf(tap);
  const ticket = await slack.store.read.tickets.get(form.ticketId);
  if (!ticket || form.entries.length > MOST_ENTRIES) {
    return slack.whisper(tap.user, chat, "This form is too long for Slack. Fill it in on the web.");
  }
  const view = renderModal(form, await slack.approvals.card(ticket), chat);
  try {
    await slack.api.call(({ views }) => views.open({ trigger_id: tap.trigger, view }));
  } catch (error) {
    // A second delivery of the tap: its modal is open already.
    if (errorCode(error) !== "exchanged_trigger_id") throw error;
  }
}

interface Submitted {
  /** For the acknowledgement, where that can still keep the modal open. */
  response?: object;
  /** Tells the person the result, once the modal has closed. */
  tell(): Promise<void>;
}

export async function onSubmission(slack: Slack, submission: Submission): Promise<Submitted> {
  const state = readModalState(submission.metadata);
  let form: Form | undefined;
  const submit = async (): Promise<Reply> => {
    if (!state)
      return { type: "refused", text: "This form is out of date. Close it and use the card again." };
    const from = await slack.workspace.admit(submission, state.chat, state.form.ticketId);
    return slack.door.submit(from, state.form, (opened) => {
      form = opened;
      return typedValues(opened, submission.values);
    });
  };
  const reply = await submit().catch((error): Reply => {
    if (isRefusal(error)) return { type: "refused", text: error.message };
    throw error;
  });
  const text = reply.type === "refused" ? `Your form was not accepted. ${reply.text}` : reply.text;
  return {
    response: reply.type === "refused" ? modalErrors(form, reply) : undefined,
    tell: () => slack.whisper(submission.user, state?.chat, text),
  };
}
