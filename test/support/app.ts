import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { inject, onTestFinished } from "vitest";
import { openApp } from "../../src/app.js";
import { parseConfig } from "../../src/config.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const BUNDLED_FLOWS = join(ROOT, "flows");

export const PEOPLE = `
- { id: employee, name: Example Employee, manager: lead, telegram: 1001, slack: U1001 }
- { id: lead, name: Team Lead, manager: cfo, groups: [leads], telegram: 1002, slack: U1002 }
- { id: cfo, name: Finance Chief, email: cfo@example.com, groups: [finance], admin: true, telegram: 1003 }
- { id: controller, name: Controller, manager: cfo, groups: [finance], telegram: 1004, slack: U1004 }
- { id: colleague, name: Example Colleague, manager: lead, telegram: 1005, slack: U1005 }
`;

export function scratch(files = {}) {
  const dir = mkdtempSync(join(tmpdir(), "countersign-"));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  writeFiles(dir, files);
  return dir;
}

/** A value that is neither text nor bytes is written as JSON, which is also YAML. */
export function writeFiles(dir, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    const raw = typeof content === "string" || content instanceof Uint8Array;
    writeFileSync(join(dir, name), raw ? content : JSON.stringify(content));
  }
}

/** Runs with real time, and can be put forward. */
export function movableClock() {
  let ahead = 0;
  return {
    now: () => Date.now() + ahead,
    move: (ms) => {
      ahead += ms;
    },
  };
}

/** Settings for a scratch company. `files` go into its flows folder; without them it has the bundled one. */
export function settings({ files = undefined, env = {} } = {}) {
  return {
    PORT: "0",
    LOG_LEVEL: process.env.TEST_LOG ?? "silent",
    TIME_ZONE: "UTC",
    FLOWS_DIR: files ? scratch(files) : BUNDLED_FLOWS,
    DATA_DIR: scratch(),
    ...env,
  };
}

const spareDatabases = [];

/**
 * The address of a database with no rows, or with `bare` no tables either, for this test alone.
 * Only in vitest's `postgres` project.
 */
export async function scratchDatabase({ bare = false } = {}) {
  const { createDatabase, emptyDatabase } = await import("./postgres.js");
  const server = inject("postgres");
  if (bare) return createDatabase(server.url);
  // Emptying a database costs far less than copying the template again.
  const spare = spareDatabases.pop();
  if (spare) await emptyDatabase(spare);
  const url = spare ?? (await createDatabase(server.url, server.template));
  onTestFinished(() => void spareDatabases.push(url));
  return url;
}

/** Holds whatever `open` gives until the test ends, and can put its clock forward or restart it. */
export async function host(open, options = {}) {
  const env = settings(options);
  if (inject("postgres")) env.DATABASE_URL ??= await scratchDatabase();
  const clock = options.clock ?? movableClock();
  const start = () => open(parseConfig(env), { clock, actions: options.actions });
  let current = await start();
  onTestFinished(() => current.close());
  return {
    env,
    clock,
    get current() {
      return current;
    },
    get app() {
      return current.app ?? current;
    },
    async advance(ms) {
      clock.move(ms);
      await this.app.store.wake();
    },
    /** `whileDown` may change files, `env` or the clock. */
    async restart(whileDown = () => {}) {
      await current.close();
      await whileDown();
      current = await start();
    },
  };
}

/** The whole app in this process, with no port: `const { app } = await testApp({ files })`. */
export function testApp(options = {}) {
  return host(async (config, extras) => {
    const app = await openApp(config, extras);
    await app.start();
    return app;
  }, options);
}

export const as = (id, channel = "api") => ({ id, channel });
