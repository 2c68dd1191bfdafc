// Slack's Web API over a workspace held in memory. It refuses what Slack refuses.
import { blocksProblem, read, viewProblem } from "./slack-blocks.js";

export const TEAM = "T0HOME";
export const BOT = "U0BOT";
const TRIGGER_MS = 3000;
/** Undocumented; users report refusals from about 13,000 characters. */
const BLOCKS_CHARS = 13_000;
const MEMBERS_A_PAGE = 2;

export class Refusal extends Error {
  constructor(error, extra = {}) {
    super(error);
    this.body = { ok: false, error, ...extra };
  }
}

export function refuse(error, detail = undefined) {
  throw new Refusal(error, detail && { response_metadata: { messages: [`[ERROR] ${detail}`] } });
}

export function createWorkspace(scopes) {
  let count = 0;
  const space = {
    url: "",
    scopes: new Set(scopes),
    usedScopes: new Set(),
    /** Stands still until a test moves it, so a slow machine expires nothing. */
    time: 0,
    users: new Map(),
    channels: new Map(),
    messages: [],
    files: new Map(),
    triggers: new Map(),
    id: (prefix) => `${prefix}${String(++count).padStart(6, "0")}`,
    ts: () => `1700000000.${String(++count).padStart(6, "0")}`,
    need(scope) {
      space.usedScopes.add(scope);
      if (space.scopes.has(scope)) return;
      throw new Refusal("missing_scope", { needed: scope, provided: [...space.scopes].join(",") });
    },
    dm(user) {
      const id = `D${user.slice(1)}`;
      if (!space.channels.has(id)) space.channels.set(id, { id, im: user, members: new Set([user, BOT]) });
      return space.channels.get(id);
    },
  };
  return space;
}

const parsed = (value) => (typeof value === "string" ? JSON.parse(value) : value);
const off = (value) => value === false || value === "false";

export function webApi(space) {
  const user = (id) => space.users.get(id) ?? refuse("user_not_found");
  const visible = (id) => {
    const channel = space.channels.get(id);
    return channel && (!channel.private || channel.members.has(BOT)) ? channel : refuse("channel_not_found");
  };
  const joined = (id) => {
    const channel = visible(id);
    if (channel.archived) refuse("is_archived");
    return channel.members.has(BOT) ? channel : refuse("not_in_channel");
  };
  const readable = (id) => {
    const channel = visible(id);
    space.need(channel.im ? "im:read" : channel.private ? "groups:read" : "channels:read");
    return channel;
  };
  const content = (args) => {
    const blocks = parsed(args.blocks) ?? [];
    if (!args.text && blocks.length === 0) refuse("no_text");
    if (args.text?.length > 4000) refuse("msg_too_long");
    const problem = blocksProblem(blocks);
    if (problem) refuse("invalid_blocks", problem);
    if (JSON.stringify(blocks).length > BLOCKS_CHARS) refuse("msg_blocks_too_long");
    return { blocks, ...read({ blocks, text: args.text, mrkdwn: !off(args.mrkdwn) }) };
  };
  const post = (channel, args, extra) => {
    const message = { channel: channel.id, ts: space.ts(), thread: args.thread_ts, ...extra };
    space.messages.push(message);
    return message;
  };
  const checkedView = (args, type) => {
    const view = parsed(args.view);
    const problem = view?.type === type ? viewProblem(view) : `must be a ${type} view`;
    if (problem) refuse("invalid_arguments", problem);
    if (JSON.stringify(view).length > 250_000) refuse("view_too_large");
    const source = { ...view, id: space.id("V"), hash: space.ts(), team_id: TEAM };
    return { source, title: view.title?.text, ...read(view) };
  };

  return {
    "auth.test": () => ({
      team: "Example Co",
      team_id: TEAM,
      user: "countersign",
      user_id: BOT,
      bot_id: "B0",
    }),

    "chat.postMessage"(args) {
      space.need("chat:write");
      const person = space.users.get(args.channel);
      if (person?.deleted) refuse("user_disabled");
      const channel = person ? space.dm(person.id) : joined(args.channel);
      const unfurls = !(off(args.unfurl_links) && off(args.unfurl_media));
      const { ts } = post(channel, args, { ...content(args), unfurls });
      return { channel: channel.id, ts };
    },

    "chat.update"(args) {
      space.need("chat:write");
      if (visible(args.channel).archived) refuse("is_inactive");
      const channel = joined(args.channel);
      const message = space.messages.find(
        (each) => each.channel === channel.id && each.ts === args.ts && !each.only,
      );
      const changed = content(args);
      const isRich = ({ blocks }) => blocks.some(({ type }) => type === "rich_text");
      if (isRich(message ?? refuse("message_not_found")) && !isRich(changed)) refuse("block_mismatch");
      Object.assign(message, changed);
      return { channel: channel.id, ts: args.ts };
    },

    "chat.postEphemeral"(args) {
      space.need("chat:write");
      const channel = joined(args.channel);
      if (!channel.members.has(args.user)) refuse("user_not_in_channel");
      return { message_ts: post(channel, args, { ...content(args), only: args.user }).ts };
    },

    "conversations.info"(args) {
      const { id, name, members, archived = false, shared = false } = readable(args.channel);
      return {
        channel: { id, name, is_member: members.has(BOT), is_archived: archived, is_ext_shared: shared },
      };
    },

    // Slack may give fewer than `limit` on any page.
    "conversations.members"(args) {
      const members = [...readable(args.channel).members];
      const from = args.cursor ? Number(args.cursor.match(/^at:(\d+)$/)?.[1] ?? refuse("invalid_cursor")) : 0;
      const to = from + MEMBERS_A_PAGE;
      const next_cursor = to < members.length ? `at:${to}` : "";
      return { members: members.slice(from, to), response_metadata: { next_cursor } };
    },

    "users.info"(args) {
      space.need("users:read");
      const { id, name, team, email, verified, deleted = false } = user(args.user);
      if (email) space.usedScopes.add("users:read.email");
      const profile = { real_name: name, email: space.scopes.has("users:read.email") ? email : undefined };
      return {
        user: { id, team_id: team, real_name: name, deleted, is_email_confirmed: verified, profile },
      };
    },

    "views.open"(args) {
      const trigger = space.triggers.get(args.trigger_id) ?? refuse("invalid_trigger_id");
      if (trigger.used) refuse("exchanged_trigger_id");
      if (space.time - trigger.at >= TRIGGER_MS) refuse("expired_trigger_id");
      const view = checkedView(args, "modal");
      trigger.used = true;
      user(trigger.user).modal = view;
      return { view: view.source };
    },

    "views.publish"(args) {
      const view = checkedView(args, "home");
      user(args.user_id).home = view;
      return { view: view.source };
    },

    "files.info"(args) {
      space.need("files:read");
      return { file: (space.files.get(args.file) ?? refuse("file_not_found")).info };
    },

    "files.getUploadURLExternal"(args) {
      space.need("files:write");
      if (!args.filename || !(Number(args.length) > 0)) refuse("missing_argument");
      const id = space.id("F");
      space.files.set(id, { name: args.filename, length: Number(args.length) });
      return { file_id: id, upload_url: `${space.url}/upload/${id}` };
    },

    "files.completeUploadExternal"(args) {
      space.need("files:write");
      if (!/^[CGDZ]/.test(args.channel_id)) refuse("invalid_arguments", "channel_id is not a channel's id");
      if (!space.channels.has(args.channel_id)) refuse("invalid_channel");
      if (space.channels.get(args.channel_id).archived) refuse("posting_to_channel_denied");
      const channel = joined(args.channel_id);
      const files = parsed(args.files);
      for (const { id } of files) {
        const file = space.files.get(id);
        if (!file?.bytes || file.bytes.length !== file.length || file.shared) refuse("file_not_found");
        file.shared = true;
        post(channel, args, { ...read({ text: args.initial_comment }), file });
      }
      return { files };
    },
  };
}
