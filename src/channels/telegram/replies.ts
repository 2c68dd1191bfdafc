import { parseTap } from "../../approvals/taps.js";
import { type TapAction, type Ticket, Undeliverable } from "../../approvals/types.js";
import type { Core } from "../../core.js";
import { describeProblems, namedEntry, splitTyped } from "../forms.js";
import type { FrontDoor } from "../front-door.js";
import { isRefusal } from "../identity.js";
import { isRequester } from "../taps.js";
import type { Form, FormRef, IncomingMessage } from "../types.js";
import { renderPrompt } from "./render.js";
import type { Sending } from "./send.js";
import { buttonsOf, isDirect, isOwnCommand, type Message, readCommand } from "./updates.js";

const PROMPT_LIFE_MS = 30 * 86_400_000;
/** For this long after a prompt, a bare /cancel means the prompt, and withdraws no request. */
const FRESH_MS = 3_600_000;
const WAITING = "waiting";
const LEFT = "Left as it was.";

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
  /** Takes a reply to a prompt or to a card, and the /cancel of a prompt. False for any other message. */
  take(incoming: IncomingMessage, to: Message["reply_to_message"]): Promise<boolean>;
}

export function createReplies(core: Core, door: FrontDoor, sending: Sending): Replies {
  const { store, approvals, log } = core;
  const keyOf = (chat: string, message: string | number): string => `telegram.prompt:${chat}:${message}`;
  /** Holds WAITING, or the key of the message that ended the wait, since that may be handled again. */
  const latestOf = ({ place, account }: Prompt["from"]): string => keyOf(place.chat, `to:${account}`);
  const endWait = ({ from, key }: IncomingMessage): Promise<void> =>
    store.transaction((tx) => tx.expiring.set(latestOf(from), key, FRESH_MS));

  async function prompt({ form, from, replyTo, problem }: Prompt): Promise<void> {
    const html = renderPrompt(form, isDirect(from.place) ? undefined : from, problem);
    const { ticketId, revision, action } = form;
    const open: OpenPrompt = { ticketId, revision, action, account: from.account };
    try {
      const { chat, message } = await sending.sendPrompt(from.place, html, replyTo);
      await store.transaction(async (tx) => {
        await tx.expiring.set(keyOf(chat, message), JSON.stringify(open), PROMPT_LIFE_MS);
        await tx.expiring.set(latestOf(from), WAITING, FRESH_MS);
      });
    } catch (error) {
      if (!(error instanceof Undeliverable)) throw error;
      log.warn({ ticketId, chat: from.place.chat }, `A prompt was not delivered. ${error.message}`);
    }
  }

  async function submit(incoming: IncomingMessage, ref: FormRef): Promise<void> {
    const { from, text, replyTo } = incoming;
    if (incoming.files?.length)
      return door.answer(incoming, "A file can't go on a card now. Reply with text only.");
    await endWait(incoming);
    let form: Form | undefined;
    const reply = await door.submit(from, ref, (opened) => {
      form = opened;
      return splitTyped(opened, text);
    });
    if (form && reply.type === "refused" && reply.fields)
      return prompt({ form, from, replyTo, problem: describeProblems(form, reply) });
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
    return actor && isRequester(core, ticket, actor) && ticket.kind === "approval" ? "ask" : undefined;
  }

  async function cancelPrompt(incoming: IncomingMessage, toPrompt: boolean): Promise<boolean> {
    const command = readCommand(incoming.text);
    if (command?.name !== "cancel" || command.args) return false;
    const latest = await store.read.expiring.get(latestOf(incoming.from));
    if (!toPrompt && latest !== WAITING && latest !== incoming.key) return false;
    await endWait(incoming);
    await door.answer(
      incoming,
      toPrompt ? LEFT : `${LEFT} To withdraw a request of your own, send /cancel again.`,
    );
    return true;
  }

  return {
    prompt,
    async take(incoming, to) {
      const stored = to && (await store.read.expiring.get(keyOf(incoming.from.place.chat, to.message_id)));
      // While the reply box is open, Telegram sends a command from the menu as a reply too.
      if (isOwnCommand(incoming.text)) return cancelPrompt(incoming, Boolean(stored));
      if (!to) return false;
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
