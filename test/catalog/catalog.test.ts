import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createCatalog } from "../../src/catalog/catalog.js";
import { as, PEOPLE, testApp, writeFiles } from "../support/app.js";

const ADMIN = as("cfo");
const gated = (reply, name = "order") =>
  `# Café orders\nname: ${name}\ntags: [shop]\nsteps:\n  - { id: gate, approval: {} }\nreply: ${reply}\n`;

async function open(files = {}) {
  const desk = await testApp({ files: { "people.yaml": PEOPLE, "order.yaml": gated("one"), ...files } });
  return Object.assign(desk, { write: (more) => writeFiles(desk.env.FLOWS_DIR, more) });
}

async function audited(app) {
  const { items } = await app.store.read.audit.list({});
  return items.map(({ data }) => JSON.parse(data)).map(({ type, person }) => `${type} by ${person}`);
}

test("files load as people save them, and other files are left alone", async () => {
  const { app } = await open({
    "WIDE.YML": Buffer.from(`\ufeff${gated("é", "wide").replaceAll("\n", "\r\n")}`, "utf16le"),
    "legacy.Yaml": Buffer.from(gated("é", "legacy"), "latin1"),
    "parent.json": { name: "parent", steps: [{ id: "call", flow: "wide" }] },
    "people.example.yaml": PEOPLE,
    "notes/draft.yaml": "[",
    "._order.yaml": "[",
  });
  expect(app.flows.list().map(({ name }) => name)).toEqual(["legacy", "order", "parent", "wide"]);
  expect(app.flows.entries({ tag: "Shop", search: "E" }).map(({ flow }) => flow.reply)).toEqual([
    "é",
    "one",
    "é",
  ]);
  expect(() => app.flows.require("ordre")).toThrow(/Did you mean "order"\? The flows are: legacy, order/);
});

test("the first load names every problem in every file", async () => {
  const opening = open({ "a.yaml": "name: a\nstep: []", "b.json": "{", "copy.yaml": gated("two") });
  await expect(opening).rejects.toMatchObject({
    code: "invalid_flow",
    message: expect.stringMatching(
      /a\.yaml:2:1: Unknown key "step".*b\.json:1:.*copy\.yaml and order\.yaml/s,
    ),
  });
});

test("a saved file becomes a version, and a broken edit keeps the last good one", async () => {
  const { app, write } = await open();
  write({ "order.yaml": gated("two") });
  await expect.poll(() => app.flows.get("order").reply).toBe("two");
  expect(await app.flows.diff("order")).toMatch(
    /^--- order@1\n\+\+\+ order@2\n.*\n-reply: one\n\+reply: two\n$/s,
  );

  write({ "order.yaml": gated("three").replace("approval", "aproval") });
  await expect.poll(() => app.flows.problems()).toMatchObject([{ code: "unknown_key", line: 5 }]);
  expect(app.flows.get("order").reply).toBe("two");

  write({ "order.yaml": gated("two") });
  await app.flows.load();
  expect(app.flows.problems()).toEqual([]);
  expect(await app.flows.versions("order")).toHaveLength(2);
  expect((await app.flows.source("order", 1)).text).toBe(gated("one"));
  await expect(app.flows.source("order", 3)).rejects.toMatchObject({ code: "unknown_version" });
});

test("a rollback and a deletion outlast a restart, and stand until the file changes", async () => {
  const desk = await open();
  await desk.restart(() => desk.write({ "order.yaml": gated("two") }));
  await desk.app.flows.rollback("order", 1, ADMIN);
  await desk.app.flows.delete("order", ADMIN);
  await desk.restart();
  const { flows } = desk.app;
  expect(() => flows.require("order")).toThrow(/was deleted/);
  expect(flows.entries({ deleted: true })).toHaveLength(1);
  expect(await flows.restore("order", ADMIN)).toMatchObject({ version: 3, flow: { reply: "one" } });

  desk.write({ "order.yaml": gated("four") });
  await flows.load();
  expect(flows.entry("order")).toMatchObject({ version: 4, flow: { reply: "four" } });
  expect(await audited(desk.app)).toEqual([
    "flow_defined by system",
    "flow_defined by system",
    "flow_rolled_back by cfo",
    "flow_deleted by cfo",
    "flow_restored by cfo",
    "flow_defined by system",
  ]);
});

test("a flow whose file is removed can be restored", async () => {
  const { app, env } = await open();
  rmSync(join(env.FLOWS_DIR, "order.yaml"));
  await app.flows.load();
  expect(app.flows.get("order")).toBeUndefined();
  await app.flows.restore("order", ADMIN);
  await app.flows.load();
  expect(app.flows.entry("order")).toMatchObject({ deleted: false, file: undefined });
});

test("only an admin defines a flow, and never over a file", async () => {
  const { flows } = (await open()).app;
  const data = { name: "quick", steps: [{ id: "a", set: 1 }] };
  const refused = (work, code) => expect(work).rejects.toMatchObject({ code });
  await refused(flows.define(data, as("employee")), "admin_only");
  await refused(flows.delete("order", as("employee")), "admin_only");
  await refused(flows.define({ ...data, name: "order" }, ADMIN, { overwrite: true }), "flow_in_file");
  await refused(flows.rollback("order", 1, as("cfo", "mcp")), "flow_in_file");
  await refused(flows.define({ ...data, steps: [{ id: "a", action: "nothing" }] }, ADMIN), "invalid_flow");

  await flows.define(data, ADMIN);
  await refused(flows.define(data, ADMIN), "flow_exists");
  expect((await flows.source("quick")).text).toBe("name: quick\nsteps:\n  - id: a\n    set: 1\n");
  await Promise.all(["a", "b"].map((reply) => flows.define({ ...data, reply }, ADMIN, { overwrite: true })));
  expect((await flows.versions("quick")).map(({ version, by }) => [version, by])).toEqual([
    [1, "cfo"],
    [2, "cfo"],
    [3, "cfo"],
  ]);
});

test("a second catalog on the store hears of changes, and its missing folder removes nothing", async ({
  onTestFinished,
}) => {
  const { app, env } = await open();
  const other = createCatalog({ ...app, config: { ...app.config, flowsDir: join(env.FLOWS_DIR, "absent") } });
  onTestFinished(() => other.close());
  await other.load();
  expect(other.list()).toEqual([]);
  const heard = new Promise((resolve) => other.onChange(resolve));
  await app.flows.define(gated("new", "shared"), ADMIN);
  await heard;
  expect(other.get("shared").reply).toBe("new");
  expect(app.flows.get("order").reply).toBe("one");
});
