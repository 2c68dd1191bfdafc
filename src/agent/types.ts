import type { Place } from "../engine/types.js";
import type { Actor } from "../people/types.js";
import type { Tx } from "../store/types.js";

export interface ChatMessage {
  /** The conversation's name, which is the actor's own: two people never share one. */
  session: string;
  actor: Actor;
  text: string;
  /** `assistant` by default. */
  agent?: string;
  /** Ids of stored files; they go with the requests that the message leads to. */
  attachments?: string[];
  /** The chat that replies, and later outcomes, are sent to. */
  place?: Place;
}

export interface ChatReply {
  response: string;
  /** The tickets that this turn opened or pointed to. */
  ticketIds: string[];
}

export interface Chat {
  /** Stores the message and waits for the agent's turn. */
  send(
    message: ChatMessage,
    options?: { onText?(delta: string): void; signal?: AbortSignal },
  ): Promise<ChatReply>;
  /** Stores the message in the caller's transaction. The reply goes to `message.place`. */
  post(tx: Tx, message: ChatMessage): Promise<void>;
}
