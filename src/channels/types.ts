import type { Router } from "express";
import type { Chat } from "../agent/types.js";
import type { Channel } from "../approvals/types.js";
import type { Core } from "../core.js";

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
