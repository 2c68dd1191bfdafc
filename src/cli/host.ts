import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { type App, openApp } from "../app.js";
import type { Config } from "../config.js";
import { EFFECT_JOB } from "../engine/session.js";
import { leaveAddress } from "../http/address.js";
import { hasLentToken } from "../http/callers.js";
import { listen, openHttp } from "../serve.js";
import type { Store } from "../store/types.js";
import type { Cli } from "./cli.js";

/** How long cards and messages get to go out before a command ends. */
const SEND_MS = 10_000;
const LAST_GRACE_MS = 2_000;
const LOOK_EVERY_MS = 25;
const EXPLAIN_AFTER_MS = 2_000;

/** The app in this process, for when no service is running. */
export interface Host {
  url: string;
  store: Store;
  /** Starts steps, timers and the outbox, and lets other commands in. Until then nothing moves. */
  drive(options: { listen: boolean }): Promise<void>;
  close(): Promise<void>;
}

/** Throws `store_in_use` while another process drives the data folder. */
export async function openHost(cli: Cli, config: Config): Promise<Host> {
  const app = await openApp(config);
  const http = openHttp(app);
  // Local mode believes any caller, but nobody asked for this port, so it is only for commands.
  const server = createServer((req, res) =>
    hasLentToken(req) ? http.handler(req, res) : res.writeHead(401).end(),
  );
  let driving: Promise<void> | undefined;
  let forget = (): void => {};

  async function close(): Promise<void> {
    try {
      if (driving) await finishWork(cli, app);
    } finally {
      forget();
      await http.close();
      await app.close();
      server.close().closeAllConnections();
    }
  }

  const url = await listen(server, { host: "127.0.0.1", port: 0 }).catch(async (error) => {
    await close();
    throw error;
  });
  return {
    url,
    store: app.store,
    close,
    drive(options) {
      driving ??= app.start(options).then(() => {
        // On PostgreSQL another command is simply another node.
        if (app.store.kind === "sqlite") forget = leaveAddress(config.dataDir, url, "command");
      });
      return driving;
    },
  };
}

/**
 * Waits for steps in hand, which may be another command's and would be left in doubt. What is due
 * to be sent gets a bounded time, since it stays stored.
 */
async function finishWork(cli: Cli, { store }: App): Promise<void> {
  const interruption = cli.interruption();
  const started = performance.now();
  let explained = false;
  for (let sendUntil = started + SEND_MS; ; await sleep(LOOK_EVERY_MS)) {
    const due = await store.read.jobs.backlog();
    const healthy = due.filter(({ lastError }) => lastError === null);
    // PostgreSQL's backlog is every node's, and may never be empty.
    const stepping = store.kind === "sqlite" && healthy.some(({ kind }) => kind === EFFECT_JOB);
    const now = performance.now();
    if (stepping && interruption.aborted) return;
    if (stepping) sendUntil = now + SEND_MS;
    if (stepping && !explained && now - started > EXPLAIN_AFTER_MS) {
      cli.terminal.note("Waiting for the steps that this process is running. Ctrl-C stops.");
      explained = true;
    }
    if (healthy.length > 0 && now < sendUntil) continue;
    if (due.length > 0 && store.kind === "sqlite") {
      const why = due.find(({ lastError }) => lastError)?.lastError;
      cli.terminal.note(
        `warning: some cards or messages have not gone out${why ? ` (${why})` : ""}. They are kept for \`countersign serve\`.`,
      );
    }
    return store.stopJobs(LAST_GRACE_MS);
  }
}
