// A company around the real process: the fakes, the people, and the checks.
import { closeSync, mkdirSync, openSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { call, drop, fail, fakeGemini, hang, say } from "../fakes/gemini.js";
import { openBank } from "./bank.js";
import { openSlack, openTelegram } from "./chats.js";
import { checkEffects, createChecker } from "./check.js";
import { companyFiles } from "./company.js";
import { createCrowd } from "./crowd.js";
import { spawnLife } from "./life.js";
import { seeded } from "./random.js";

/** Longer than the longest wait before a retry, and than the takeover of a dead node's jobs. */
const PATIENCE_MS = 45_000;
const FAULT_SHARE = 0.04;

function assistant({ text, responses }) {
  if (responses.length > 0)
    return say(responses.map((each) => `It is ${each.status}. ${each.reply ?? each.ticketId}`).join(" "));
  const [, flow, ref, amount] = text.match(/Start (\w+) for (\w+) with (\d+)/) ?? [];
  // With no request, the service has told an outcome itself while this turn was in hand.
  return flow ? call(flow, { ref, amount: Number(amount) }) : say("Is there anything else?");
}

/** Keeps its files in `dir`. `bundle` is the service, from `build.ts`. */
export async function openRig({ dir, bundle, seed = 1, databaseUrl = undefined, slack = false }) {
  const requests = new Map();
  const violations = new Map();
  const violation = (kind, text) => void violations.set(text, { kind, text });
  const random = seeded(seed, "faults");

  /** Every call from the service comes by here. */
  function fault(...choices) {
    rig.activeAt = performance.now();
    const chosen = random.chance(FAULT_SHARE)
      ? random.pick(choices.filter((each) => rig.faults.allow(each)))
      : undefined;
    if (chosen) rig.faults.count++;
    return chosen;
  }

  const chatFault = (...choices) => {
    crowd.look();
    return fault(...choices);
  };
  const chats = { telegram: await openTelegram(chatFault, random) };
  if (slack) chats.slack = await openSlack(chatFault, () => rig.life.url);
  const gemini = await fakeGemini();
  gemini.always((seen) => {
    gemini.requests.length = 0;
    const faults = { 429: fail(429), 503: fail(503), drop: drop(), hang: hang() };
    return faults[fault(...Object.keys(faults))] ?? assistant(seen);
  });
  const bank = await openBank(requests, () => fault(429, 503));

  const env = {
    ...{ ...chats.telegram.env, ...chats.slack?.env, ...gemini.env, DATABASE_URL: databaseUrl },
    ...{ PORT: "0", TIME_ZONE: "UTC", LOG_LEVEL: "warn", HTTP_ALLOW_HOSTS: "127.0.0.1" },
    ...{ FLOWS_DIR: join(dir, "flows"), DATA_DIR: join(dir, "data") },
  };
  mkdirSync(env.FLOWS_DIR, { recursive: true });
  for (const [name, content] of Object.entries(companyFiles(bank.url)))
    writeFileSync(join(env.FLOWS_DIR, name), JSON.stringify(content));

  async function api(method, path, who, body = undefined, key = undefined) {
    const headers = { "content-type": "application/json", "x-countersign-user": who };
    const response = await fetch(rig.life.url + path, {
      method,
      headers: key ? { ...headers, "idempotency-key": key } : headers,
      body: body && JSON.stringify(body),
    });
    return { status: response.status, body: await response.json() };
  }
  const crowd = createCrowd({ seed, requests, chats, api, violation });
  const checker = createChecker({ requests, chats, crowd, api, violation });
  const log = join(dir, "service.log");
  const logFile = openSync(log, "a");
  const spawn = () => spawnLife(bundle, env, logFile);
  let standby = null;

  const rig = {
    ...{ env, requests, chats, bank, crowd, checker, api },
    life: undefined,
    activeAt: 0,
    faults: { count: 0, allow: (_fault) => false },

    /** With `more`, the process for the next life loads meanwhile. */
    start({ aim = undefined, more = false } = {}) {
      rig.life = standby ?? spawn();
      standby = more ? spawn() : undefined;
      rig.life.tell({ start: { aim } });
      rig.life.ended.then(
        (signal) => signal === "SIGKILL" || violation("error", `The service died by itself. See ${log}.`),
      );
      return rig.life;
    },

    /** Lets the people act until `done` gives true, or the process is gone. */
    async until(done) {
      while (!rig.life.over) {
        if (rig.life.url) {
          crowd.act();
          if (await done()) return;
        } else rig.activeAt = performance.now();
        await sleep(15);
      }
    },
    quietFor: (ms) => performance.now() - rig.activeAt > ms,

    violations() {
      checkEffects(requests, violation);
      for (const refusal of gemini.refusals) violation("error", `The model refused a request: ${refusal}`);
      return [...violations.values()];
    },

    /** Ends the faults, and waits until every promise has been kept or the service has stopped trying. */
    async settle() {
      rig.faults.allow = () => false;
      let [debts, checkedAt, changedAt] = [[], 0, performance.now()];
      await rig.until(async () => {
        if (rig.violations().length > 0) return true;
        if (!rig.quietFor(200) || performance.now() - checkedAt < 300) return false;
        const late = performance.now() - changedAt > PATIENCE_MS;
        const before = JSON.stringify([debts, crowd.cards.length]);
        const busy = crowd.errands() > 0 || (await checker.busy());
        debts = await checker.owed();
        checkedAt = performance.now();
        if (JSON.stringify([debts, crowd.cards.length]) !== before) changedAt = checkedAt;
        else if (late) return true;
        else if (!busy) checker.tapLeftovers(debts);
        return debts.length === 0 && !busy;
      });
      for (const { kind, text } of violations.size > 0 ? [] : debts) violation(kind, text);
      return rig.violations();
    },

    async close() {
      await Promise.all([rig.life?.kill(), standby?.kill()]);
      closeSync(logFile);
      bank.close();
      await Promise.all([...Object.values(chats), gemini].map((fake) => fake.close()));
    },
  };
  return rig;
}
