import { onTestFinished } from "vitest";
import { createLogger } from "../../src/log.js";
import { openStore } from "../../src/store/open.js";
import { movableClock, scratch, scratchDatabase } from "../support/app.js";

export const STORES = ["sqlite", "postgres"];

/** Somewhere to open a store, as often as the test likes. */
export async function place(kind, given = {}) {
  const config = { dataDir: scratch(), ...given };
  if (kind === "postgres") config.databaseUrl ??= await scratchDatabase();
  const clock = movableClock();
  const log = createLogger(process.env.TEST_LOG ?? "silent", []);
  return {
    ...config,
    clock,
    async open(options = {}) {
      const store = await openStore(config, { clock, log, ...options });
      onTestFinished(() => store.close());
      return store;
    },
  };
}

export const add = (store, ...jobs) =>
  store.transaction(async (tx) => {
    for (const job of jobs) await tx.jobs.add(job);
  });

export function deferred() {
  let resolve = (_value) => {};
  const promise = new Promise((given) => {
    resolve = given;
  });
  return Object.assign(promise, { resolve });
}

export const run = (id, more = {}) => ({
  id,
  rootId: id,
  requester: "employee",
  flow: "expense",
  definition: "abc",
  status: "waiting",
  version: 1,
  origin: { channel: "api" },
  attachments: [],
  createdAt: 1_800_000_000_000,
  updatedAt: 1_800_000_000_001,
  ...more,
});

export const ticket = (id, more = {}) => ({
  id,
  runId: "r1",
  rootId: "r1",
  requester: "employee",
  flow: "expense",
  kind: "approval",
  status: "open",
  title: "Expense",
  values: {},
  revision: 0,
  needed: 1,
  names: {},
  votes: [],
  timeline: [],
  waitingOn: ["lead"],
  createdAt: 1_800_000_000_000,
  ...more,
});
