import type { Actor } from "../people/types.js";
import { runCommand } from "./commands.js";
import { identify } from "./identity.js";
import { answer, handleMessage } from "./messages.js";
import { type RequestLine, requestsOf } from "./requests.js";
import { handleTap, submitForm, type Typed } from "./taps.js";
import type {
  ChannelDeps,
  FormRef,
  IncomingCommand,
  IncomingMessage,
  IncomingTap,
  Platform,
  Reply,
  Sender,
  TapReply,
} from "./types.js";

/** What a chat can do, on any platform. Refusals come back as text; a throw is a passing fault. */
export interface FrontDoor {
  /** Throws `unknown_person`, with words that can be shown. */
  identify(from: Sender): Promise<Actor>;
  /** A request or chat for the agent. Replies and refusals go out through the outbox. */
  message(message: IncomingMessage): Promise<void>;
  /** Queues the one reply to a message, such as a command's. */
  answer(message: IncomingMessage, text: string): Promise<void>;
  command(command: IncomingCommand): Promise<string>;
  tap(tap: IncomingTap): Promise<TapReply>;
  submit(from: Sender, form: FormRef, typed: Typed): Promise<Reply>;
  /** The person's latest requests, newest first. */
  requests(actor: Actor): Promise<RequestLine[]>;
}

export function createFrontDoor(deps: ChannelDeps, platform: Platform): FrontDoor {
  const door = { ...deps, platform };
  return {
    identify: (from) => identify(door, from),
    message: (message) => handleMessage(door, message),
    answer: (message, text) => answer(door, message, text),
    command: (command) => runCommand(door, command),
    tap: (tap) => handleTap(door, tap),
    submit: (from, form, typed) => submitForm(door, from, form, typed),
    requests: (actor) => requestsOf(door, actor.id),
  };
}
