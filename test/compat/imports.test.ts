// Holds the picture in docs/architecture.md. An `import type` is gone once compiled, so it may point up
// at an interface, though never into a front door.
import { readdirSync, readFileSync } from "node:fs";
import { builtinModules } from "node:module";
import { join, posix } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../support/app.js";

/** From the top down. A part imports those that come after it, and no other. */
const LAYERS = {
  entries: ["index", "cli", "library", "serve", "app"],
  doors: ["web", "mcp", "http", "channels"],
  services: ["retention", "telemetry", "agent", "triggers", "actions", "approvals", "catalog"],
  engine: ["core", "base", "engine"],
  ground: ["vault", "people", "store", "flow", "config", "net", "text"],
  basics: ["log", "ids", "json", "limits", "errors", "clock"],
};
const ORDER = Object.values(LAYERS).flat();

/** The contract that whatever serves an action fulfils. It imports no code itself. */
const OPEN_TO_ALL = "engine/action";

const STATEMENT =
  /^(?:import|export)( type)? (?:[^;"]*? from )?"([^"]+)";|(?<!typeof )\bimport\(\s*"([^"]+)"/gm;
const source = (file) => readFileSync(join(ROOT, "src", file), "utf8");
const withoutEnding = (path) => path.replace(/\.(tsx?|js)$/, "");
const partOf = (module) => module.split("/")[0];

const FILES = readdirSync(join(ROOT, "src"), { recursive: true, encoding: "utf8" })
  .filter((file) => /\.tsx?$/.test(file))
  .map((file) => file.replaceAll("\\", "/"));
const IMPORTS = FILES.flatMap((file) =>
  [...source(file).matchAll(STATEMENT)].map(([, type, fixed, lazy]) => {
    const name = fixed ?? lazy;
    const own = name.startsWith(".");
    const to = own ? withoutEnding(posix.join(posix.dirname(file), name)) : name;
    return { from: withoutEnding(file), to, own, typeOnly: Boolean(type) };
  }),
);
const OWN = IMPORTS.filter(({ own }) => own);
const CODE = OWN.filter(({ typeOnly }) => !typeOnly);
const named = (imports) => imports.map(({ from, to }) => `${from} imports ${to}`);

test("every part has its place, and imports point down", () => {
  expect([...new Set(FILES.map((file) => partOf(withoutEnding(file))))].sort()).toEqual(ORDER.toSorted());
  expect(named(CODE)).toEqual(
    expect.arrayContaining(["serve imports app", "app imports channels/slack/index"]),
  );

  const pointsUp = ({ from, to }) => ORDER.indexOf(partOf(to)) < ORDER.indexOf(partOf(from));
  expect.soft(named(CODE.filter((one) => pointsUp(one) && one.to !== OPEN_TO_ALL))).toEqual([]);
  expect.soft(named(CODE.filter(({ from }) => from === OPEN_TO_ALL))).toEqual([]);
  const outer = [...LAYERS.entries, ...LAYERS.doors];
  expect(named(OWN.filter((one) => one.typeOnly && pointsUp(one) && outer.includes(partOf(one.to))))).toEqual(
    [],
  );
});

test("only the store knows which database it is on, and neither chat knows the other", () => {
  const reachesInto = (folder, from, to) => to.startsWith(`${folder}/`) && !from.startsWith(`${folder}/`);
  const wrong = IMPORTS.filter(({ from, to }) => {
    if (/^(store\/(sqlite|postgres)\/|better-sqlite3$|pg$|graphile-worker)/.test(to))
      return partOf(from) !== "store";
    const intoChat = ["channels/telegram", "channels/slack"].some((chat) => reachesInto(chat, from, to));
    return intoChat && !LAYERS.entries.includes(partOf(from));
  });
  expect(named(wrong)).toEqual([]);
});

test("no file leads back to itself", () => {
  const cleared = new Set();
  const cycles = [];
  function visit(module, path) {
    if (path.includes(module)) return cycles.push([...path.slice(path.indexOf(module)), module].join(" > "));
    if (cleared.has(module)) return;
    for (const { from, to } of CODE) if (from === module) visit(to, [...path, module]);
    cleared.add(module);
  }
  for (const file of FILES) visit(withoutEnding(file), []);
  expect(cycles).toEqual([]);
});

test("the dependencies are the packages that the service imports, no more and no fewer", () => {
  const { dependencies } = JSON.parse(source("../package.json"));
  const packageOf = (name) => name.match(/^(@[^/]+\/)?[^/]+/)[0];
  const imported = IMPORTS.filter(({ own, from }) => !own && partOf(from) !== "web").map(({ to }) =>
    packageOf(to),
  );
  // A worker thread is given its package's address.
  const resolved = FILES.flatMap((file) =>
    [...source(file).matchAll(/\bresolve\("([\w@][^"]*)"\)/g)].map(([, name]) => name),
  );
  const used = [...imported, ...resolved].filter(
    (name) => !builtinModules.includes(name.replace("node:", "")),
  );
  expect([...new Set(used)].sort()).toEqual(Object.keys(dependencies).sort());
});
