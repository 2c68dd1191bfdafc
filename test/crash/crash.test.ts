import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { scratch } from "../support/app.js";
import { startPostgres } from "../support/postgres.js";
import { spawnService } from "../support/service.js";
import { bundle, SAFEGUARDS, withoutSafeguard } from "./build.js";
import { crash, MOMENTS } from "./harness.js";
import { openRig } from "./rig.js";

const DAY = 86_400_000;
const SLOW = { timeout: 300_000 };
const moments = (pattern) => MOMENTS.filter(({ name }) => pattern.test(name));

const built = mkdtempSync(join(tmpdir(), "countersign-"));
let service = "";
beforeAll(async () => {
  service = await bundle(built);
}, SLOW.timeout);
afterAll(() => rmSync(built, { recursive: true }));

async function company(options = {}) {
  const rig = await openRig({ dir: scratch(), bundle: service, ...options });
  onTestFinished(() => rig.close());
  return rig;
}

async function onPostgres() {
  const postgres = await startPostgres();
  onTestFinished(() => postgres.close());
  return { postgres, rig: await company({ databaseUrl: postgres.url }) };
}

/** Makes requests, and does `interrupt` while the bank holds the reply to an `on_crash: ask` effect. */
async function inMidEffect(rig, interrupt) {
  let interrupted = null;
  rig.bank.at = async (moment, effect) => {
    if (moment !== "performed" || effect !== "ask" || interrupted) return false;
    interrupted = interrupt();
    await interrupted;
    return false;
  };
  rig.crowd.ask(4);
  await rig.until(() => interrupted !== null);
  await interrupted;
}

const doubts = (rig) => [...rig.requests.values()].flatMap((request) => [...request.doubts]);

/** While the store is out, each door refuses a request, and Telegram is not told that its update arrived. */
async function expectRefusals(rig) {
  const asked = rig.crowd.ask(3);
  const overHttp = asked.filter(({ door }) => door !== "telegram");
  await rig.until(() => overHttp.every(({ answer }) => answer));
  expect(overHttp.map(({ answer }) => answer)).toEqual([503, 503]);
  const { fake, confirmedUpTo } = rig.chats.telegram;
  expect(confirmedUpTo).toBeLessThan(fake.updates.at(-1).update_id);
}

describe("kill -9", SLOW, () => {
  test("breaks no promise on SQLite", async () => {
    const aimed = moments(
      /effect (performed|received)|before an update|after a (start|decision|begun)|random/,
    );
    const result = await crash(await company({ slack: true }), {
      kills: aimed.length,
      seed: 1,
      moments: aimed,
    });
    expect(result).toMatchObject({ kills: aimed.length, violations: [] });
    expect(result.doubts).toBeGreaterThan(0);
  });

  test("breaks no promise on PostgreSQL", async () => {
    const { rig } = await onPostgres();
    const aimed = moments(/"ask" effect performed|before a decision|after a start/);
    expect(await crash(rig, { kills: 3, seed: 1, moments: aimed })).toMatchObject({
      kills: 3,
      violations: [],
    });
  });

  test("pays twice once the begun mark is taken out, and the harness says so", async () => {
    const rig = await company({ bundle: await bundle(scratch(), "begun-mark") });
    const { violations } = await crash(rig, {
      kills: 20,
      seed: 1,
      moments: moments(/"ask" effect performed/),
    });
    expect(violations).toContainEqual({ kind: "repeated", text: expect.stringContaining("performed again") });
  });

  test.each(Object.keys(SAFEGUARDS))("the safeguard %s is where the harness looks for it", (name) => {
    expect(() => withoutSafeguard(name)).not.toThrow();
  });
});

describe("other faults", SLOW, () => {
  // Only Linux can change a limit of a process that is running.
  test.runIf(process.platform === "linux")(
    "a full disk acknowledges nothing, and loses nothing",
    async () => {
      const rig = await company();
      const { pid } = rig.start();
      const limitFiles = (bytes) => execFileSync("prlimit", [`--pid=${pid}`, `--fsize=${bytes}:`]);
      await inMidEffect(rig, async () => limitFiles(0));
      await expectRefusals(rig);
      limitFiles("unlimited");
      expect(await rig.settle()).toEqual([]);
      expect(doubts(rig)).toEqual([]);
    },
  );

  test("a crash of PostgreSQL is waited out", async () => {
    const { postgres, rig } = await onPostgres();
    rig.start();
    await inMidEffect(rig, () => postgres.stop("SIGQUIT"));
    await expectRefusals(rig);
    expect((await rig.api("GET", "/readyz", "admin")).status).toBe(503);
    await postgres.start();
    expect(await rig.settle()).toEqual([]);
    expect(doubts(rig)).toEqual([]);
  });

  test("a clock that jumps ahead and back repeats nothing, and holds no message up", async () => {
    const rig = await company();
    const telegram = rig.chats.telegram.fake;
    const life = rig.start();
    await inMidEffect(rig, () => life.tell({ jump: DAY }));
    // Tried again by the wrong clock, and so not due for a day once it is put right.
    const restore = telegram.outage();
    rig.crowd.ask(3);
    await rig.until(async () =>
      (await rig.api("GET", "/api/health", "admin")).body.jobs.some((job) => job.last_error),
    );
    await life.tell({ jump: -2 * DAY });
    restore();
    telegram.redeliver(telegram.updates[0]);
    rig.crowd.ask(3);
    expect(await rig.settle()).toEqual([]);
  });

  test("SIGTERM lets an effect finish, so nobody is asked about it", async () => {
    const rig = await company();
    const real = await spawnService(rig.env);
    rig.life = { ...real, over: false };
    await inMidEffect(rig, async () => {
      real.kill("SIGTERM");
      await expect
        .poll(() =>
          real.get("/readyz").then(
            ({ status }) => status,
            () => 503,
          ),
        )
        .toBe(503);
    });
    expect((await real.ended).code).toBe(0);
    rig.start();
    expect(await rig.settle()).toEqual([]);
    expect(doubts(rig)).toEqual([]);
  });
});
