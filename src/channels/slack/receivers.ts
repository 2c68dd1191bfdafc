import { App, ExpressReceiver, type Receiver, type ReceiverEvent, SocketModeReceiver } from "@slack/bolt";
import type { Router } from "express";
import { isObject, jsonIn } from "../../json.js";
import { LIMITS } from "../../limits.js";
import type { Logger } from "../../log.js";
import { boltLogger, clientOptions, pause, type SlackConfig, TIMEOUT_MS } from "./api.js";
import { explain } from "./errors.js";

/** Takes what Slack sent. It calls `ack` once that is stored; if it throws instead, Slack hears nothing. */
export type Intake = (body: unknown, ack: (response?: object) => Promise<void>) => Promise<void>;

export interface Listener {
  router?: Router;
  /** Resolves after the stop, and never rejects. */
  run(): Promise<void>;
  state(): { connected: boolean; detail: string };
}

const FIRST_RETRY_MS = 250;
const LAST_RETRY_MS = 30_000;

/**
 * Bolt's own dispatch acknowledges an event before any listener runs, so a crash would lose it.
 * This keeps Bolt's receivers, with their signature checks and socket, and takes over from there.
 */
function attach(receiver: Receiver, intake: Intake, log: Logger): void {
  class StoreFirst extends App {
    override async processEvent({ body, ack }: ReceiverEvent): Promise<void> {
      try {
        await intake(body, ack);
      } catch (err) {
        log.error({ err }, "Something that Slack sent could not be taken in.");
        throw err;
      }
    }
  }
  new StoreFirst({ receiver, logger: boltLogger(log), deferInitialization: true, convoStore: false });
}

export function httpListener(signingSecret: string, intake: Intake, log: Logger): Listener {
  const receiver = new ExpressReceiver({
    signingSecret,
    bodyLimit: LIMITS.bodyBytes,
    // Slack gives up by itself after three seconds. Bolt's 404 at that moment would only mislead.
    unhandledRequestTimeoutMillis: TIMEOUT_MS,
    logger: {
      ...boltLogger(log),
      warn: (line) =>
        log.warn(`Refused at /slack/events: ${line}. If Slack sent it, check SLACK_SIGNING_SECRET.`),
    },
  });
  attach(receiver, intake, log);
  return {
    router: receiver.router,
    run: async () => {},
    state: () => ({ connected: true, detail: "Listening at /slack/events." }),
  };
}

/**
 * Resolves when Slack says that it will soon close this socket, as it does every few hours. The client
 * is kept from hearing that: it would close at once, and a tap that finds no socket is never sent again.
 */
function warningOf({ client }: SocketModeReceiver): Promise<void> {
  const listeners = client.listeners("ws_message");
  return new Promise((resolve) => {
    client.removeAllListeners("ws_message").on("ws_message", (data: unknown, ...rest: unknown[]) => {
      const message = typeof data === "string" ? jsonIn(data) : undefined;
      const reason = isObject(message) && message.type === "disconnect" && message.reason;
      if (reason === "warning" || reason === "refresh_requested") resolve();
      else for (const listener of listeners) listener(data, ...rest);
    });
  });
}

/**
 * Reconnects here, not in the client, whose own reconnection ends in an unhandled rejection when
 * Slack is unreachable, and waits for ever on a socket that never says hello.
 */
export function socketListener(
  config: SlackConfig & { appToken: string },
  intake: Intake,
  log: Logger,
  stop: AbortSignal,
): Listener {
  let state = { connected: false, detail: "Connecting by Socket Mode." };

  /** One connection, until another is needed. Throws if it never got as far as the hello. */
  async function connection(): Promise<void> {
    const receiver = new SocketModeReceiver({
      appToken: config.appToken,
      autoReconnectEnabled: false,
      clientPingTimeout: TIMEOUT_MS,
      logger: boltLogger(log),
      installerOptions: { clientOptions: clientOptions(config, log) },
    });
    attach(receiver, intake, log);
    const warned = warningOf(receiver);
    const closed = new Promise<void>((resolve) => receiver.client.once("disconnected", () => resolve()));
    const close = (): void => void receiver.stop();
    let deadline = setTimeout(close, TIMEOUT_MS);
    stop.addEventListener("abort", close);
    void closed.then(() => {
      clearTimeout(deadline);
      stop.removeEventListener("abort", close);
    });
    try {
      if (!(await Promise.race([receiver.start(), closed])))
        throw new Error("the socket closed before its hello");
    } catch (error) {
      close();
      throw error;
    }
    clearTimeout(deadline);
    state = { connected: true, detail: "Connected by Socket Mode." };
    log.info(`Slack: ${state.detail}`);
    // A warned socket goes on working beside its successor, until Slack closes it.
    if (await Promise.race([closed, warned.then(() => true)])) deadline = setTimeout(close, TIMEOUT_MS);
    else state = { connected: false, detail: "The socket closed; connecting again." };
  }

  async function run(): Promise<void> {
    for (let failures = 0; !stop.aborted; ) {
      try {
        await connection();
        failures = 0;
      } catch (error) {
        const { text, fix } = explain(error, "SLACK_APP_TOKEN");
        const detail = `${text} ${fix}`;
        if (!stop.aborted && detail !== state.detail) log.error(detail);
        state = { connected: false, detail };
        failures++;
      }
      await pause(Math.min(FIRST_RETRY_MS * 2 ** failures, LAST_RETRY_MS), stop);
    }
  }

  return { run, state: () => state };
}
