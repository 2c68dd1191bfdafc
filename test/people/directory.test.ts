import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { parseConfig } from "../../src/config.js";
import { createLogger } from "../../src/log.js";
import { createPeople } from "../../src/people/people.js";
import { countRequest } from "../../src/people/rate-limit.js";
import { openSqlite } from "../../src/store/sqlite/store.js";
import { as, movableClock, settings, writeFiles } from "../support/app.js";

const FILE = "- { id: employee, manager: lead }\n- { id: lead, telegram: 1002, admin: true }";

/** Each `node()` is another directory on the same database and folder. */
async function office(files = { "people.yaml": FILE }) {
  const config = parseConfig(settings({ files }));
  const [clock, log] = [movableClock(), createLogger("silent", [])];
  const store = openSqlite(config.dataDir, { clock, log });
  onTestFinished(() => store.close());
  async function node() {
    const people = await createPeople({ config, clock, log, store });
    onTestFinished(() => people.close());
    return people;
  }
  const audit = async () => (await store.read.audit.list({})).items.map((row) => JSON.parse(row.data));
  return { dir: config.flowsDir, clock, store, node, audit };
}

test("an edit is taken up by itself, and a broken one keeps the last good directory", async () => {
  const { dir, node } = await office();
  const people = await node();
  writeFiles(dir, { "people.yaml": `${FILE}\n- { id: newcomer, groups: [Finance] }` });
  await expect.poll(() => people.directory().group("finance")).toMatchObject([{ id: "newcomer" }]);

  writeFiles(dir, { "people.yaml": "- { id: employee, manager: nobody }" });
  await expect.poll(() => people.problem()).toMatch(/line 1: the manager "nobody"/);
  expect(people.directory().people).toHaveLength(3);

  writeFiles(dir, { "people.yaml": FILE });
  await expect.poll(() => people.problem()).toBeUndefined();
  expect(() => people.require(as("newcomer"))).toThrow(/not in the directory/);
});

test.each([
  ["vanishes", (dir) => rmSync(join(dir, "people.yaml")), /has gone/],
  ["is emptied", (dir) => writeFiles(dir, { "people.yaml": "" }), /lists nobody/],
  ["goes with its folder", (dir) => rmSync(dir, { recursive: true }), /has gone/],
])("a file that %s never opens the service to everybody", async (_, lose, problem) => {
  const { dir, node } = await office();
  const people = await node();
  lose(dir);
  await people.reload();
  expect(people.problem()).toMatch(problem);
  expect(people.isAdmin(as("stranger"))).toBe(false);
  expect(people.require(as("lead")).admin).toBe(true);
});

test("a wrong file stops start-up, and a file added later takes effect", async () => {
  await expect((await office({ "people.csv": "id\na\na" })).node()).rejects.toThrow(/row 3/);
  const { dir, node } = await office({});
  const people = await node();
  expect([people.isAdmin(as("anyone")), people.isAdmin(as("telegram:7", "telegram"))]).toEqual([true, false]);
  await expect(people.createLinkCode("anyone")).rejects.toMatchObject({ code: "needs_directory" });
  writeFiles(dir, { "people.yaml": FILE });
  await people.reload();
  expect(people.isAdmin(as("anyone"))).toBe(false);
});

test("a code links one account once, on every node and after a restart, and is audited", async () => {
  const { node, audit } = await office();
  const [here, there] = [await node(), await node()];
  const code = await here.createLinkCode("employee", as("lead"));
  const typed = ` ${code.toLowerCase().replaceAll("-", " ")} `;
  const tries = await Promise.allSettled([
    here.redeemLinkCode(typed, "telegram", "77"),
    there.redeemLinkCode(code, "telegram", "88"),
  ]);
  expect(tries).toMatchObject([
    { value: { id: "employee", telegram: "77" } },
    { reason: { code: "invalid_link_code" } },
  ]);
  await expect.poll(() => there.directory().byAccount("telegram", "77")?.id).toBe("employee");
  expect((await node()).linked("employee")).toEqual(["telegram"]);

  await there.unlink("employee", "telegram", as("lead"));
  await expect.poll(() => here.directory().byAccount("telegram", "77")).toBeUndefined();
  expect((await audit()).map(({ type, person }) => `${type} ${person}`)).toEqual([
    "link_code_created lead",
    "account_linked employee",
    "link_refused telegram:88",
    "account_unlinked lead",
  ]);
});

test("a link never takes somebody's account, outranks the file or outlives its day", async () => {
  const { dir, node, clock } = await office();
  const people = await node();
  const code = await people.createLinkCode("employee");
  await expect(people.redeemLinkCode(code, "telegram", "1002")).rejects.toMatchObject({
    code: "account_taken",
  });
  await expect(people.link("lead", "telegram", "5")).rejects.toMatchObject({ code: "account_in_file" });
  await people.redeemLinkCode(code, "slack", "U7");

  writeFiles(dir, { "people.yaml": FILE.replace("admin: true", "slack: U7") });
  await people.reload();
  expect(people.directory().byAccount("slack", "U7").id).toBe("lead");
  expect(people.directory().get("employee").slack).toBeUndefined();

  const late = await people.createLinkCode("employee");
  clock.move(25 * 3_600_000);
  await expect(people.redeemLinkCode(late, "slack", "U8")).rejects.toMatchObject({
    code: "invalid_link_code",
  });
});

test("of 300 requests at once 120 are counted, and the next minute starts afresh", async () => {
  const { store, clock } = await office();
  const ask = (id) => store.transaction((tx) => countRequest(tx, id, clock.now()));
  const results = await Promise.allSettled(Array.from({ length: 300 }, () => ask("employee")));
  expect(results.filter(({ status }) => status === "fulfilled")).toHaveLength(120);
  expect(results.at(-1).reason.message).toMatch(/120 new requests a minute/);
  await ask("lead");
  clock.move(60_000);
  await expect(ask("employee")).resolves.toBeUndefined();
});
