import { parseTap } from "../../approvals/taps.js";
import { type TapAction, type Ticket, Undeliverable } from "../../approvals/types.js";
import type { Core } from "../../core.js";
import { namedEntry, splitTyped } from "../forms.js";
import type { FrontDoor } from "../front-door.js";
import { isRefusal } from "../identity.js";
import type { Form, FormRef, IncomingMessage } from "../types.js";
import { renderPrompt } from "./render.js";
import type { Sending } from "./send.js";
import { buttonsOf, isDirect, type Message, readCommand } from "./updates.js";

const PROMPT_LIFE_MS = 30 * 86_400_000;

/** Telegram has no forms: the bot asks, and the person replies to that message. */
export interface Prompt {
  form: Form;
  from: IncomingMessage["from"];
  replyTo?: string;
  /** What was wrong with the last reply. */
  problem?: string;
}

interface OpenPrompt extends FormRef {
  account: string;
}

export interface Replies {
  prompt(prompt: Prompt): Promise<void>;
  /** Takes a reply to a prompt or to a card. False for any other message. */
  take(incoming: IncomingMessage, to: NonNullable<Message["reply_to_message"]>): Promise<boolean>;
}

export function createReplies({ store, approvals, log }: Core, door: FrontDoor, sending: Sending): Replies {
  const keyOf = (chat: string, message: string | number): string => `telegram.prompt:${chat}:${message}`;

  async function prompt({ form, from, replyTo, problem }: Prompt): Promise<void> {
    const html = renderPrompt(form, isDirect(from.place) ? undefined : from, problem);
    const { ticketId, revision, action } = form;
    const open: OpenPrompt = { ticketId, revision, action, account: from.account };
    try {
      const { chat, message } = await sending.sendPrompt(from.place, html, replyTo);
      await store.transaction((tx) =>
        tx.expiring.set(keyOf(chat, message), JSON.stringify(open), PROMPT_LIFE_MS),
      );
    } catch (error) {
      if (!(error instanceof Undeliverable)) throw error;
      log.warn({ ticketId, chat: from.place.chat }, `A prompt was not delivered. ${error.message}`);
    }
  }

  async function submit(incoming: IncomingMessage, ref: FormRef): Promise<void> {
    const { from, text, replyTo } = incoming;
    if (readCommand(text)?.name === "cancel") return door.answer(incoming, "Left as it was.");
    if (incoming.files?.length)
      return door.answer(incoming, "A file can't go on a card now. Reply with text only.");
    let form: Form | undefined;
    const reply = await door.submit(from, ref, (opened) => {
      form = opened;
      return splitTyped(opened, text);
    });
    if (form && reply.type === "refused" && reply.fields)
      return prompt({ form, from, replyTo, problem: reply.text });
    await door.answer(incoming, reply.text);
  }

  async function replyToCard(incoming: IncomingMessage, message: string, buttons: string[]): Promise<void> {
    const { from } = incoming;
    const tap = parseTap(buttons[0] ?? "");
    const ticket = tap && (await store.read.tickets.get(tap.ticketId));
    const action = ticket && (await meaningOf(incoming, ticket));
    if (!tap || !action) {
      return door.answer(
        incoming,
        "Words under a card decide nothing. Tap a button, and I will ask for the rest.",
      );
    }
    const data = `${action}:${tap.ticketId}:${tap.revision}`;
    const opened = await door.tap({ from, data, card: { ...from.place, message }, buttons });
    await (opened.type === "form" ? submit(incoming, opened.form) : door.answer(incoming, opened.text));
  }

  /** Words under a card answer its question, change a value that they name, or are the requester's reply. */
  async function meaningOf({ from, text }: IncomingMessage, ticket: Ticket): Promise<TapAction | undefined> {
    if (ticket.kind === "question" || ticket.kind === "task") return "answer";
    const { fields, form } = await approvals.card(ticket);
    const editable = fields.filter(({ name }) => Object.hasOwn(form.editable, name));
    if (namedEntry(editable, text)) return "edit";
    const actor = await door
      .identify(from)
      .catch((error) => (isRefusal(error) ? undefined : Promise.reject(error)));
    return actor?.id === ticket.requester && ticket.kind === "approval" ? "ask" : undefined;
  }

  return {
    prompt,
    async take(incoming, to) {
      const stored = await store.read.expiring.get(keyOf(incoming.from.place.chat, to.message_id));
      if (stored) {
        const open: OpenPrompt = JSON.parse(stored);
        if (open.account === incoming.from.account) await submit(incoming, open);
        else
          await door.answer(
            incoming,
            "That question was for somebody else. Use the card's buttons yourself.",
          );
        return true;
      }
      const buttons = buttonsOf(to);
      if (buttons.length === 0 || readCommand(incoming.text)) return false;
      await replyToCard(incoming, String(to.message_id), buttons);
      return true;
    },
  };
}
