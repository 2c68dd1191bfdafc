import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { expect } from "vitest";
import { printFlow } from "../../src/flow/print.js";
import { readFlow } from "../../src/flow/read.js";
import { receiver } from "../actions/support.js";
import { as, PEOPLE, scratch, testApp, writeFiles } from "../support/app.js";

/** Imports a source, and checks that what `import` prints reads back as the same definition. */
export function imported(source, options = {}) {
  const read = readFlow(source, { name: "trial", ...options });

  const again = readFlow(printFlow(read.flow));
  expect([again.format, again.flow]).toEqual(["native", read.flow]);
  return read;
}

/** Holds back whoever calls it until that many are waiting, which they can only be if they overlap. */
export function meeting(count) {
  const waiting = [];
  return () =>
    new Promise((resolve) => {
      if (waiting.push(resolve) >= count) for (const release of waiting) release();
    });
}

/**
 * A company with these files in its flows folder, and a mock web server. The mock answers 200 with
 * a JSON object, unless `replies[path]` gives `[status, body]`; the status 0 drops the connection.
 */
export async function office(files = {}, env = {}) {
  const replies = {};
  const web = await receiver(async (request, res) => {
    const reply = replies[request.url];
    const [status = 200, body = { ok: true }] = (typeof reply === "function" ? await reply() : reply) ?? [];
    if (status === 0) return res.destroy();
    res.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
  });
  const dir = scratch();
  const desk = await testApp({
    files: { "people.yaml": PEOPLE, ...files },
    env: { HTTP_ALLOW_HOSTS: web.host, FILES_DIR: dir, SHELL_ALLOW: "bash,git,python3", ...env },
  });
  const { engine, approvals, store } = desk.app;
  const emitted = async (run) => (await engine.events(run.runId)).filter(({ type }) => type === "emitted");

  /** Goes on to the next ticket or the end, putting the clock forward over each wait and retry. */
  async function onward({ runId }) {
    async function rests() {
      const run = await engine.view(runId);
      if (run.status !== "running" && (run.status !== "waiting" || run.ticketId)) return true;
      const wakes = (await engine.steps(runId)).flatMap((step) => step.wakeAt ?? []);
      if (wakes.length > 0) await desk.advance(Math.max(0, Math.min(...wakes) - desk.clock.now()));
      return (
        wakes.length === 0 && run.status === "waiting" && isDeepStrictEqual(await engine.view(runId), run)
      );
    }
    await expect.poll(rests, { interval: 5 }).toBe(true);
    return engine.view(runId);
  }

  return Object.assign(desk, {
    dir,
    replies,
    requests: web.requests,
    url: (path) => `${web.url}/${path}`,
    /** `{ a_url: "…/a_url", … }` */
    urls: (...names) => Object.fromEntries(names.map((name) => [name, `${web.url}/${name}`])),
    /** What was sent since the last look: `"GET /path"`, or `["/path", body]` for a POST. */
    sent: () =>
      web.requests
        .splice(0)
        .map(({ method, url, body }) => (method === "POST" ? [url, JSON.parse(body)] : `${method} ${url}`)),
    write: (more) => writeFiles(dir, more),
    read: (name) => readFileSync(join(dir, name), "utf8"),
    folder: (name) => mkdirSync(join(dir, name), { recursive: true }) ?? join(dir, name),
    onward,
    start: async (flow, inputs = {}) => onward(await engine.start({ flow, inputs, actor: as("employee") })),
    ticket: (run) => store.read.tickets.get(run.ticketId),
    decide: async (run, who, decision, more = {}) =>
      onward((await approvals.decide(run.ticketId, { decision, ...more }, as(who))).run),
    answer(run, answer) {
      return this.decide(run, "employee", "answer", { answer });
    },
    /** Lets the open ticket expire. */
    async silence(run) {
      const { expiresAt } = await store.read.tickets.get(run.ticketId);
      await desk.advance(expiresAt - desk.clock.now());
      await expect.poll(async () => (await engine.view(run.runId)).ticketId).not.toBe(run.ticketId);
      return onward(run);
    },
    step: async (run, id) => (await engine.steps(run.runId)).findLast((step) => step.id === id),
    emitted,
    logs: async (run) =>
      (await emitted(run)).filter(({ name }) => name === "log").map(({ data }) => data.message),
  });
}
