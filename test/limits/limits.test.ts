import { truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PEOPLE, settings, writeFiles } from "../support/app.js";
import { spawnService } from "../support/service.js";

// Each limit just below and far above, against a real process with a small heap. A limit that let
// the far case in would end that process. The limits on model calls and on requests a minute are
// counts that cost no memory: test/agent and test/http have them.

const MB = 1024 * 1024;

async function cappedService(heapMb = 256) {
  const env = settings({
    files: { "people.yaml": PEOPLE, "echo.json": ECHO },
    env: { NODE_OPTIONS: `--max-old-space-size=${heapMb}` },
  });
  const service = await spawnService(env);
  const headers = { "content-type": "application/json", "x-countersign-user": "cfo" };
  return {
    ...service,
    env,
    define: async (source) => (await service.post("/api/flows", { source, overwrite: true }, "cfo")).body,
    async send(path, body) {
      const response = await fetch(service.url + path, { method: "POST", headers, body });
      return response.json();
    },
    async run(steps, more = {}) {
      const flow = { name: "trial", steps, ...more };
      let { body } = await service.post("/api/runs", { flow }, "cfo");
      while (body.status === "running")
        ({ body } = await service.get(`/api/runs/${body.run_id}?wait=30`, "cfo"));
      return body;
    },
    async isWell() {
      expect((await service.post("/api/runs", { flow: "echo" }, "cfo")).body.status).toBe("completed");
    },
  };
}

const ECHO = { name: "echo", additional_inputs: true, steps: [{ id: "go", set: 1 }] };
const refused = (pattern) => ({ detail: expect.stringMatching(pattern) });
const failed = (code) => ({ status: "failed", error: { code } });
const COMPLETED = { status: "completed" };

async function tryRequests(service) {
  const start = (value) => `{"flow":"echo","inputs":{"value":${value}}}`;
  const nested = (depth) => start("[".repeat(depth) + "]".repeat(depth));
  const chat = (length) => JSON.stringify({ session_id: "s", message: "a".repeat(length) });

  expect(await service.send("/api/runs", start(`"${"a".repeat(MB - 100)}"`))).toMatchObject(COMPLETED);
  expect(await service.send("/api/runs", start(`"${"a".repeat(2 * MB)}"`))).toMatchObject(refused(/1 MB/));
  expect(await service.send("/api/runs", nested(62))).toMatchObject(COMPLETED);
  expect(await service.send("/api/runs", nested(400_000))).toMatchObject(refused(/64/));
  expect(await service.send("/chat", chat(16_000))).toMatchObject(COMPLETED);
  expect(await service.send("/chat", chat(900_000))).toMatchObject(refused(/16,?000/));
}

async function tryFlowFiles(service) {
  const chain = (length) => Array.from({ length }, (_, i) => ({ id: `s${i}`, set: i }));
  const nest = (depth) =>
    depth === 1 ? [{ id: "leaf", set: 1 }] : [{ id: `n${depth}`, each: { in: [1], steps: nest(depth - 1) } }];
  const levels = Array.from({ length: 25 }, (_, i) => `  v${i + 1}: &v${i + 1} [${`*v${i}, `.repeat(9)}]`);
  const bomb = `name: bomb\nvars:\n  v0: &v0 lol\n${levels.join("\n")}\nsteps: [{ id: go, set: 1 }]`;

  expect(await service.run(chain(5_000))).toMatchObject(COMPLETED);
  expect(await service.run(chain(35_000))).toMatchObject(refused(/5,000 steps/));
  expect(await service.define(JSON.stringify({ name: "deep", steps: nest(32) }))).toMatchObject({
    name: "deep",
  });
  expect((await service.post("/api/runs", { flow: "deep" }, "cfo")).body).toMatchObject(COMPLETED);
  expect(await service.define(`name: deep\nsteps: ${"[".repeat(900_000)}`)).toMatchObject(refused(/32/));
  expect(await service.define(`name: junk\nsteps: [${"1,".repeat(450_000)}]`)).toMatchObject(
    refused(/limit of 524,288/),
  );
  expect(await service.define(bomb)).toMatchObject(refused(/Aliases/));
  const shared = `name: shared\nvars: { a: &a ${"a".repeat(0.49 * MB)}, b: [*a, *a, *a, *a] }\nsteps: [{ id: go, set: 1 }]`;
  expect(await service.define(shared)).toMatchObject({ name: "shared" });

  const { FLOWS_DIR } = service.env;
  const near = "name: near\nsteps: [{ id: go, set: 1 }]\n#".padEnd(MB, "a");
  writeFiles(FLOWS_DIR, { "near.yaml": near, "far.yaml": "" });
  truncateSync(join(FLOWS_DIR, "far.yaml"), 1024 * MB);
  await expect
    .poll(async () => (await service.get("/api/flows", "cfo")).body)
    .toMatchObject({
      flows: expect.arrayContaining([expect.objectContaining({ name: "near" })]),
      problems: [{ message: expect.stringMatching(/far.yaml is over the limit of 1 MB/) }],
    });
}

test("requests by size, nesting and message; flow files by size, steps, nesting and aliases", async () => {
  const service = await cappedService();
  await tryRequests(service);
  await tryFlowFiles(service);
  await service.isWell();
}, 120_000);

test("runs: loops, outputs, patterns and the whole", async () => {
  const service = await cappedService(512);
  const loop = (id, items, steps = [{ id: "pass", set: 1 }]) => ({ id, each: { in: items, steps } });
  const repeatSaving = (max, text) => ({
    id: "grow",
    repeat: { max, steps: [{ id: "again", set: 0, save: { text } }] },
  });
  /** Runs the steps with a `vars.text` of 2 ** power characters. */
  const withText = (power, ...steps) =>
    service.run([repeatSaving(power, "${{ vars.text + vars.text }}"), ...steps], { vars: { text: "a" } });
  const copies = (count) => ({ id: "give", set: Array(count).fill("${{ vars.text }}") });

  expect((await service.run([loop("all", "range(100000)", [])])).steps.all.output.iterations).toBe(100_000);
  expect(await service.run([loop("all", "range(100000) + range(100000)")])).toMatchObject(
    failed("loop_too_long"),
  );
  expect(await service.run([loop("all", "range(1000000000000)")])).toMatchObject(failed("expression_failed"));

  expect(await withText(20, copies(4))).toMatchObject(COMPLETED);
  expect(await withText(20, copies(30))).toMatchObject(failed("output_too_large"));
  expect(await withText(20, copies(2_000))).toMatchObject(failed("expression_failed"));
  expect(await withText(60)).toMatchObject(failed("output_too_large"));
  const deeper = repeatSaving(5_000, [[[[["${{ vars.text }}"]]]]]);
  expect(await service.run([deeper], { vars: { text: "a" } })).toMatchObject(failed("output_too_large"));

  const match = { id: "match", set: "${{ (vars.text + '!').matches('^(a+)+$') }}" };
  expect((await withText(16, match)).steps.match.output).toBe(false);

  const large = [
    { id: "large", set: "${{ vars.text + string(index) }}" },
    { id: "small", set: 1 },
  ];
  expect(await withText(22, loop("all", "range(1000)", large))).toMatchObject(failed("run_too_long"));
  const wide = Array.from({ length: 1_000 }, (_, i) => ({ id: `s${i}`, set: 1, next: "end" }));
  const nested = loop("all", "range(100000)", [loop("inner", "range(100000)", wide)]);
  expect(await service.run([nested])).toMatchObject(failed("run_too_long"));
  await service.isWell();
}, 300_000);
