import { Undeliverable } from "../../approvals/types.js";
import type { Core } from "../../core.js";
import type { Place } from "../../engine/types.js";
import { splitText } from "../fit.js";
import type { SlackApi } from "./api.js";
import { renderText } from "./blocks.js";
import { TEXT_CHARS } from "./channel.js";

const KIND = "slack.whisper";

/** Queues text that only `user` will see: in `place` if the bot can write there, else as a direct message. */
export type Whisper = (user: string, place: Place | undefined, text: string) => Promise<void>;

export function createWhisper({ config, store, outbox }: Core, api: SlackApi): Whisper {
  const directly = (user: string, text: string): Promise<void> =>
    store.transaction((tx) => outbox.say(tx, { channel: "slack", chat: user }, text));

  store.handle<{ user: string; place: Place; text: string }>(KIND, async ({ user, place, text }) => {
    const message = renderText(text, config.publicUrl);
    try {
      await api.call(({ chat }) =>
        chat.postEphemeral({ channel: place.chat, thread_ts: place.thread, user, ...message }),
      );
    } catch (error) {
      if (!(error instanceof Undeliverable)) throw error;
      await directly(user, text);
    }
  });

  return (user, place, whole) => {
    if (!place) return directly(user, whole);
    return store.transaction(async (tx) => {
      for (const text of splitText(whole, TEXT_CHARS)) {
        await tx.jobs.add({ kind: KIND, lane: `${KIND}:${user}`, payload: { user, place, text } });
      }
    });
  };
}
