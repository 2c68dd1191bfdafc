import type { FrontDoor } from "../front-door.js";
import type { ChannelDeps } from "../types.js";
import type { SlackApi } from "./api.js";
import type { Whisper } from "./whisper.js";
import type { Workspace } from "./workspace.js";

/** What the handlers of messages, taps and the Home tab work with. */
export interface Slack extends ChannelDeps {
  api: SlackApi;
  door: FrontDoor;
  workspace: Workspace;
  whisper: Whisper;
}
