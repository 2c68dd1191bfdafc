import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { type App, openApp } from "../app.js";
import type { Config } from "../config.js";
import { EFFECT_JOB } from "../engine/session.js";
import { leaveAddress } from "../http/address.js";
import { hasLentToken } from "../http/callers.js";
import { listen, openHttp } from "../serve.js";
import type { JobBacklog, Store } from "../store/types.js";
import type { Cli } from "./cli.js";

/** How long cards and messages get to go out before a command ends. */
const SEND_MS = 10_000;
const LAST_GRACE_MS = 2_000;
const LONGEST_STEP_MS = 24 * 60 * 60_000;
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
 * Waits for steps in hand, which may be another command's or another node's, and would be left in
 * doubt. What is due to be sent gets a bounded time, since it stays stored.
 */
async function finishWork(cli: Cli, { store }: App): Promise<void> {
  const interruption = cli.interruption();
  const explain = setTimeout(
    () => cli.terminal.note("Waiting for the steps and messages in hand. Ctrl-C twice stops at once."),
    EXPLAIN_AFTER_MS,
  );
  try {
    const left = await workOff(store, interruption);
    // Once interrupted, steps get only the grace that the service gives them.
    if (interruption.aborted) return;
    if (store.kind === "postgres") return await store.stopJobs(LONGEST_STEP_MS);
    await store.stopJobs(LAST_GRACE_MS);
    if (left.length === 0) return;
    const why = left.find(({ lastError }) => lastError)?.lastError;
    cli.terminal.note(
      `warning: some cards or messages have not gone out, and are kept for the service. ${why ?? ""}`.trim(),
    );
  } finally {
    clearTimeout(explain);
  }
}

const isStep = ({ kind, lastError }: JobBacklog): boolean => kind === EFFECT_JOB && lastError === null;

/** Gives the jobs that are still due. It waits for none that has failed. */
async function workOff(store: Store, interruption: AbortSignal): Promise<JobBacklog[]> {
  for (let until = performance.now() + SEND_MS; ; await sleep(LOOK_EVERY_MS)) {
    const due = await store.read.jobs.backlog();
    // PostgreSQL's backlog is every node's, and may never be empty.
    if (store.kind === "sqlite" && due.some(isStep)) {
      if (interruption.aborted) return due;
      until = performance.now() + SEND_MS;
    }
    if (performance.now() > until || due.every(({ lastError }) => lastError !== null)) return due;
  }
}
