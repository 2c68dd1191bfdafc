import { attachmentsOf } from "../../engine/opening.js";
import { CountersignError } from "../../errors.js";
import { newId } from "../../ids.js";
import { digest } from "../../json.js";
import { LIMITS } from "../../limits.js";
import type { Tx } from "../../store/types.js";
import { ASSISTANT } from "../definition.js";
import type { Mind } from "../think.js";
import type { Chat, ChatMessage, ChatReply, ConversationRef, Entry } from "../types.js";
import { nudge } from "./jobs.js";
import type { Live, Start } from "./live.js";
import { Editing, keyOf, newConversation } from "./record.js";
import { checkStateSize, checkStateWriter, readState } from "./state.js";

const TITLE_CHARS = 80;
const RESEND_MS = 86_400_000;

interface Receipt extends Start {
  invocation: string;
  /** Of the text, to tell a resend from a key that is used twice. */
  digest: string;
}

function refOf({ actor, agent = ASSISTANT, session }: ChatMessage): ConversationRef {
  return { owner: actor.id, agent, session };
}

function titleOf(text: string): string {
  const start = text.trim().slice(0, TITLE_CHARS * 4);
  return [...start.replace(/\s+/g, " ")].slice(0, TITLE_CHARS).join("");
}

function checkText(text: string): void {
  if (text.trim() === "")
    throw new CountersignError("invalid", "empty_message", "The message is empty. Say what you need.");
  if (text.length <= LIMITS.messageChars) return;
  const message = `A message can have ${LIMITS.messageChars.toLocaleString("en-US")} characters at most. Send a shorter one.`;
  throw new CountersignError("too_large", "message_too_long", message);
}

/** A client answers a 503 by sending the message again, and must not get that failure for a day. */
async function cameToNothing(tx: Tx, { stream, from, invocation }: Receipt): Promise<boolean> {
  const entries = await tx.streams.read<Entry>(stream, from);
  return entries.some(
    (entry) =>
      entry.type === "end" &&
      entry.invocation === invocation &&
      entry.error &&
      !entry.acted &&
      entry.ticketIds.length === 0,
  );
}

export function createChat(mind: Mind, live: Live): Chat {
  const { store, clock, people, roster } = mind;

  /** Every refusal comes before the first write. */
  async function enqueue(tx: Tx, message: ChatMessage, stream?: boolean): Promise<Receipt> {
    const { actor, text, place, stateDelta } = message;
    const [ref, now] = [refOf(message), clock.now()];
    people.require(actor);
    roster.require(ref.agent);
    checkText(text);
    const editing =
      (await Editing.open(tx, keyOf(ref), now)) ?? new Editing(tx, newConversation(ref, now), now);
    const { record } = editing;

    const resendKey = message.key && `message:${record.stream}:${digest(message.key)}`;
    const earlier = resendKey && (await tx.expiring.get(resendKey));
    if (earlier) {
      const receipt: Receipt = JSON.parse(earlier);
      if (receipt.digest !== digest(text)) {
        const problem =
          "That idempotency key was used for a different message. Send a new key with a new message.";
        throw new CountersignError("conflict", "idempotency_key_reused", problem);
      }
      if (!(await cameToNothing(tx, receipt))) return receipt;
    }
    if (record.queue.filter((item) => typeof item !== "string").length >= LIMITS.requestsPerMinute) {
      const problem = `${LIMITS.requestsPerMinute} messages already wait in this conversation, which is the limit. Wait for the replies.`;
      throw new CountersignError("rate_limited", "rate_limited", problem);
    }
    if (stateDelta) {
      checkStateWriter(people, actor, stateDelta);
      checkStateSize({ ...(await readState(tx, record)), ...stateDelta });
    }
    const attachments = await attachmentsOf(tx, message);

    const invocation = newId("i");
    const head = { id: newId("e"), invocation, author: "user", at: now, stateDelta };
    record.queue.push({ entry: { ...head, type: "message", text, attachments }, actor, place, stream });
    record.title ||= titleOf(text);
    record.updatedAt = now;
    await editing.save();
    await nudge(tx, { key: record.key });
    const receipt = { stream: record.stream, from: record.length, invocation, digest: digest(text) };
    if (resendKey) await tx.expiring.set(resendKey, JSON.stringify(receipt), RESEND_MS);
    return receipt;
  }

  return {
    post: async (tx, message) => void (await enqueue(tx, message)),

    async send(message, { onEntry, onText, signal } = {}) {
      const subscription = live.subscribe(keyOf(refOf(message)));
      try {
        const receipt = await store.transaction((tx) => enqueue(tx, message, onText !== undefined));
        let reply: ChatReply | undefined;
        await subscription.follow(receipt, {
          signal,
          onDelta: ({ text, invocation, author }) =>
            invocation === receipt.invocation && onText?.(text, { invocation, author }),
          onEntry(entry) {
            if (entry.invocation !== receipt.invocation) return false;
            onEntry?.(entry);
            if (entry.type !== "end") return false;
            reply = {
              response: entry.text,
              ticketIds: entry.ticketIds,
              error: entry.error,
              acted: entry.acted,
            };
            return true;
          },
        });
        return reply as ChatReply;
      } finally {
        subscription.stop();
      }
    },
  };
}
