import { setTimeout as sleep } from "node:timers/promises";
import { createFrontDoor } from "../front-door.js";
import type { ChannelDeps, ChannelService } from "../types.js";
import { createApi } from "./api.js";
import { createChannel } from "./channel.js";
import { checkSlack } from "./check.js";
import type { Slack } from "./context.js";
import { download } from "./files.js";
import { createHomeTab } from "./home.js";
import { createIntake } from "./intake.js";
import { SLASH_COMMAND } from "./messages.js";
import { httpListener, type Intake, socketListener } from "./receivers.js";
import { createWhisper } from "./whisper.js";
import { createWorkspace } from "./workspace.js";

/** Slack has stopped waiting for an acknowledgement by then. */
const DRAIN_MS = 3000;

export function createSlack(deps: ChannelDeps): ChannelService {
  const { log } = deps;
  const config = deps.config.slack;
  if (!config) throw new Error("Slack needs SLACK_BOT_TOKEN.");

  const api = createApi(config, log);
  const channel = createChannel(deps, api, () => {
    const trouble = api.trouble();
    return trouble ? { connected: false, detail: trouble } : listener.state();
  });
  const workspace = createWorkspace(deps, api);
  const door = createFrontDoor(deps, {
    name: "slack",
    commandPrefix: `${SLASH_COMMAND} `,
    approvalsChat: channel.approvalsChat,
    isMember: workspace.isMember,
    download: (file) => download(config, file),
  });
  const slack: Slack = { ...deps, api, door, workspace, whisper: createWhisper(deps, api) };
  const home = createHomeTab(slack);
  const take = createIntake(slack, home);

  const inHand = new Set<Promise<void>>();
  const intake: Intake = (body, ack) => {
    const work = take(body, ack).finally(() => inHand.delete(work));
    inHand.add(work);
    return work;
  };
  const stopping = new AbortController();
  const { appToken, signingSecret = "" } = config;
  const listener = appToken
    ? socketListener({ ...config, appToken }, intake, log, stopping.signal)
    : httpListener(signingSecret, intake, log);
  let listening: Promise<void> | undefined;
  let unfollow: (() => Promise<void>) | undefined;

  return {
    channel,
    router: listener.router,
    check: () => checkSlack(deps, config, api),

    async start() {
      void api.watch(stopping.signal);
      listening = listener.run();
      unfollow = home.follow();
    },

    async stop() {
      const drained = (): Promise<unknown> =>
        Promise.race([Promise.allSettled(inHand), sleep(DRAIN_MS, undefined, { ref: false })]);
      // Before the socket closes, so that what has been stored is also acknowledged.
      await drained();
      stopping.abort();
      await Promise.all([listening, unfollow?.()]);
      await drained();
    },
  };
}
