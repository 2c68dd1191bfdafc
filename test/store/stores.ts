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
