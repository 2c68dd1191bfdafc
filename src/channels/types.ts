import type { Router } from "express";
import type { Chat } from "../agent/types.js";
import type { Channel, Posted, TapAction } from "../approvals/types.js";
import type { Core } from "../core.js";
import type { Place } from "../engine/types.js";
import type { JsonSchema } from "../flow/types.js";
import type { ChatChannel } from "../people/types.js";

export interface ChannelDeps extends Core {
  chat: Chat;
  /** A one-time link that signs the person's browser in. Undefined in local mode, which has no sign-in. */
  signInLink(personId: string): Promise<string | undefined>;
}

export interface Finding {
  level: "ok" | "warning" | "problem";
  text: string;
  fix?: string;
}

/** A chat platform, both ways. Making one names its job handlers and touches no network. */
export interface ChannelService {
  channel: Channel;
  /** Signed webhooks. Mounted before the body parsers and local mode's guards. */
  router?: Router;
  /** Starts listening. An unreachable platform never makes it throw: it keeps trying, and `health` says why. */
  start(): Promise<void>;
  stop(): Promise<void>;
  /** For `doctor`: asks the platform about the token, the chat and the scopes. Works without `start`. */
  check(): Promise<Finding[]>;
}

/** What the shared front door needs from a platform. A throw is a passing fault, and the update is tried again. */
export interface Platform {
  name: ChatChannel;
  /** What comes before a command's name: `/` or `/countersign `. */
  commandPrefix: string;
  approvalsChat(): Promise<Place | undefined>;
  /** Whether the account belongs to the approvals chat. Asked only where there is no directory. */
  isMember(account: string, seenIn: Place | undefined): Promise<boolean>;
  /** Throws a CountersignError where the file can never be fetched. */
  download(file: IncomingFile): Promise<Buffer>;
}

/** Who an update is from, as the platform vouches for it. */
export interface Sender {
  account: string;
  name?: string;
  /** The chat that they wrote or tapped in. */
  place?: Place;
}

export interface IncomingFile {
  /** Whatever `Platform.download` needs. */
  ref: string;
  name: string;
  type: string;
  size?: number;
}

/** Something that a person wrote to the bot, without the mention of the bot. */
export interface IncomingMessage {
  /** The same each time that this message is handled, and unique on the platform. */
  key: string;
  from: Sender & { place: Place };
  text: string;
  files?: IncomingFile[];
  /** The message that the bot's own notices answer. */
  replyTo?: string;
  /** The message itself, where replies to it must show which request they are about. */
  quote?: string;
  /** The conversation's name. By default there is one for each chat and thread. */
  session?: string;
}

export interface IncomingCommand {
  from: Sender & { place: Place };
  name: string;
  args: string;
  /** Only the sender will see the reply. */
  private: boolean;
}

export interface IncomingTap {
  from: Sender;
  /** The button's data, which a client can forge. */
  data: string;
  /** The message that was tapped; `inbox` for a list that the platform shows to this person alone. */
  card?: Posted | "inbox";
  /** The data of that message's buttons as the platform reports them, if the bot wrote the message. */
  buttons?: string[];
}

/** What a button asks its person to type: a modal in Slack, a reply in Telegram. */
export interface Form {
  ticketId: string;
  revision: number;
  action: TapAction;
  /** At most 24 characters. */
  title: string;
  /** The card's title. */
  about: string;
  entries: FormEntry[];
}

export interface FormEntry {
  name: string;
  label: string;
  schema: JsonSchema;
  required: boolean;
  /** The present value, as a person would type it. */
  value?: string;
  hint?: string;
  /** The only answers that are allowed. */
  options?: string[];
}

/** Names a form in few bytes, to keep while the person types. */
export type FormRef = Pick<Form, "ticketId" | "revision" | "action">;

/** For the person's eyes only. `fields` says what is wrong with each entry; the form can be sent again. */
export type Reply =
  { type: "done"; text: string } | { type: "refused"; text: string; fields?: Record<string, string> };

export type Refusal = Extract<Reply, { type: "refused" }>;

export type TapReply = Reply | { type: "form"; form: Form };
