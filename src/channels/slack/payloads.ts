// What Slack sends, read once into the few shapes that matter here.
import { z } from "zod";
import type { Posted } from "../../approvals/types.js";
import type { Place } from "../../engine/types.js";

const SharedFile = z.object({
  id: z.string(),
  name: z.string().nullish(),
  mimetype: z.string().nullish(),
  size: z.number().nullish(),
  url_private: z.string().nullish(),
  url_private_download: z.string().nullish(),
});
export type SharedFile = z.infer<typeof SharedFile>;

const Event = z.object({
  type: z.literal("event_callback"),
  event_id: z.string(),
  event: z.object({
    type: z.enum(["message", "app_mention", "app_home_opened"]),
    // Other subtypes are edits, joins and the like. A bot's message is never a request.
    subtype: z.enum(["file_share", "thread_broadcast"]).optional(),
    bot_id: z.null().optional(),
    edited: z.undefined().optional(),
    user: z.string(),
    team: z.string().optional(),
    user_team: z.string().optional(),
    channel: z.string().default(""),
    channel_type: z.string().optional(),
    text: z.string().default(""),
    ts: z.string().optional(),
    thread_ts: z.string().optional(),
    files: z.array(SharedFile).default([]),
    tab: z.string().optional(),
  }),
});

const Command = z.object({
  command: z.string(),
  text: z.string().default(""),
  user_id: z.string(),
  team_id: z.string().optional(),
  channel_id: z.string(),
  trigger_id: z.string(),
});

const User = z.object({ id: z.string(), team_id: z.string().optional() });

const Element = z.object({ value: z.string().optional() });

const Tap = z.object({
  type: z.literal("block_actions"),
  user: User,
  trigger_id: z.string().default(""),
  view: z.object({ type: z.string() }).optional(),
  channel: z.object({ id: z.string() }).nullish(),
  message: z
    .object({
      ts: z.string(),
      thread_ts: z.string().optional(),
      blocks: z.array(z.object({ elements: z.array(Element).default([]) })).default([]),
    })
    .optional(),
  actions: z.tuple([z.object({ value: z.string(), action_ts: z.string().default("") })], z.unknown()),
});

const Submission = z.object({
  type: z.literal("view_submission"),
  user: User,
  view: z.object({
    id: z.string(),
    private_metadata: z.string(),
    state: z.object({
      values: z.record(
        z.string(),
        z.record(
          z.string(),
          z.object({
            value: z.string().nullish(),
            selected_date: z.string().nullish(),
            selected_option: z.object({ value: z.string() }).nullish(),
          }),
        ),
      ),
    }),
  }),
});

export interface Author {
  user: string;
  /** The sender's own workspace, where the payload names it. */
  team?: string;
}

export type Incoming = Author & { id: string } & (
    | { kind: "message"; place: Place; ts: string; direct: boolean; text: string; files: SharedFile[] }
    | { kind: "command"; chat: string; text: string }
    /** `on` is absent for a button on the Home tab. */
    | { kind: "tap"; data: string; on?: Posted; buttons?: string[]; trigger: string }
    /** `values` has the text of each input, by its block's id. */
    | { kind: "submission"; metadata: string; values: Record<string, string> }
    | { kind: "home" }
  );

export type IncomingOf<K extends Incoming["kind"]> = Extract<Incoming, { kind: K }>;

function fromEvent({ event_id, event }: z.infer<typeof Event>): Incoming | undefined {
  const sender = { user: event.user, team: event.user_team ?? event.team };
  if (event.type === "app_home_opened") {
    return event.tab === "home" ? { kind: "home", id: event_id, ...sender } : undefined;
  }
  const { channel, ts, text, files } = event;
  const direct = event.channel_type === "im" || channel.startsWith("D");
  if (!ts || (event.type === "message" && !direct)) return undefined;
  const place: Place = { channel: "slack", chat: channel, thread: event.thread_ts ?? ts };
  // One message can come under several event ids, so it is known by its own.
  return { kind: "message", id: `${channel}:${ts}`, ...sender, place, ts, direct, text, files };
}

function fromCommand(body: z.infer<typeof Command>): Incoming {
  const { trigger_id: id, user_id: user, team_id: team, channel_id: chat, text } = body;
  return { kind: "command", id, user, team, chat, text };
}

function fromTap(body: z.infer<typeof Tap>): Incoming | undefined {
  const { user, channel, message, trigger_id: trigger } = body;
  const [{ value: data, action_ts }] = body.actions;
  const id = `${user.id}:${action_ts}:${trigger}:${data}`;
  const tap = { kind: "tap", id, user: user.id, team: user.team_id, data, trigger } as const;
  if (!channel || !message) return body.view?.type === "home" ? tap : undefined;
  // A message with replies names itself as its thread.
  const thread = message.thread_ts === message.ts ? undefined : message.thread_ts;
  const buttons = message.blocks.flatMap(({ elements }) => elements.flatMap(({ value }) => value ?? []));
  return { ...tap, on: { channel: "slack", chat: channel.id, thread, message: message.ts }, buttons };
}

function fromSubmission({ user, view }: z.infer<typeof Submission>): Incoming {
  const texts = Object.entries(view.state.values).map(([block, elements]) => {
    const [input] = Object.values(elements);
    return [block, input?.value ?? input?.selected_date ?? input?.selected_option?.value ?? ""];
  });
  const values = Object.fromEntries(texts);
  const metadata = view.private_metadata;
  return { kind: "submission", id: view.id, user: user.id, team: user.team_id, metadata, values };
}

const Payload = z.union([
  Event.transform(fromEvent),
  Command.transform(fromCommand),
  Tap.transform(fromTap),
  Submission.transform(fromSubmission),
]);

/** Undefined for whatever is not addressed to the bot. */
export function readPayload(body: unknown): Incoming | undefined {
  return Payload.safeParse(body).data;
}

/** A message as its author typed it. `nameOf` gives the words that stand for a mentioned user. */
export function typedText(markup: string, nameOf: (user: string) => string): string {
  return markup
    .replace(/<([^<>|]*)(?:\|([^<>]*))?>/g, (_, target: string, label?: string) => {
      if (target.startsWith("@")) return nameOf(target.slice(1));
      if (target.startsWith("#")) return `#${label || target.slice(1)}`;
      if (target.startsWith("!")) return label ?? `@${target.slice(1)}`;
      if (!label) return target;
      // A label may hide where a link leads, so it stands alone only where Slack made the link from it.
      return target.replace(/^(https?:\/\/|mailto:|tel:)/, "") === label || target === label
        ? label
        : `${label} (${target})`;
    })
    .replaceAll("&lt;", "<")
    .replaceAll("&gt;", ">")
    .replaceAll("&amp;", "&")
    .trim();
}
