import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { createProgram } from "../../src/cli/program.js";
import { SETTING_NAMES } from "../../src/config.js";
import { STEP_KINDS } from "../../src/flow/steps.js";
import * as library from "../../src/index.js";
import { connect } from "../mcp-server/support.js";
import { ROOT, scratch } from "../support/app.js";
import { testService } from "../support/service.js";

const LIST = join(ROOT, "test/compat/surface.txt");
const read = (path) => readFileSync(join(ROOT, path), "utf8");
const all = (kind, names) => names.map((name) => `${kind} ${name}`);

async function ofLibrary() {
  const types = [...read("src/index.ts").matchAll(/^export type \{([^}]*)\}/gm)].flatMap(([, names]) =>
    [...names.matchAll(/(\w+)\s*(?:,|$)/g)].map(([, name]) => name),
  );
  const app = await library.createCountersign({ flowsDir: scratch(), dataDir: scratch() });
  onTestFinished(() => app.close());
  return [
    ...all("entry", Object.keys(JSON.parse(read("package.json")).exports)),
    ...all("export", Object.keys(library)),
    ...all("type", types),
    ...all("method", Object.keys(app)),
  ];
}

function ofCommand(command, path) {
  const flags = command.options.flatMap(({ short, long, required }) =>
    [short, long].flatMap((flag) => (flag ? `${flag}${required ? " <value>" : ""}` : [])),
  );
  const operands = command.registeredArguments.map(({ required }, index) =>
    required ? `<${index + 1}>` : `[${index + 1}]`,
  );
  return [
    path,
    ...all(path, [...operands, ...flags]),
    ...command.commands.flatMap((sub) =>
      [sub.name(), ...sub.aliases()].flatMap((name) => ofCommand(sub, `${path} ${name}`)),
    ),
  ];
}

async function ofService() {
  const desk = await testService({ files: {} });
  const { tools } = await connect({ url: desk.url, who: () => ({}) }, "employee");
  const withFields = (name, schema) => [name, ...all(name, Object.keys(schema?.properties ?? {}))];
  return [
    ...desk.current.http.routes.map(({ method, path }) => `route ${method} ${path}`),
    ...all(
      "mcp",
      tools.flatMap(({ name, inputSchema }) => withFields(name, inputSchema)),
    ),
    ...all(
      "action",
      desk.app.actions.list().map(({ name }) => name),
    ),
  ];
}

test("nothing public is taken away, and nothing becomes public unnoticed", async () => {
  const today = [
    ...(await ofLibrary()),
    ...ofCommand(
      createProgram(() => async () => {}, process),
      "countersign",
    ),
    ...(await ofService()),
    ...all("setting", SETTING_NAMES),
    ...all("step", STEP_KINDS),
  ];
  // It only ever adds.
  const lines = () => readFileSync(LIST, "utf8").match(/.+/g) ?? [];
  if (process.env.LIST_ADDITIONS)
    writeFileSync(LIST, `${[...new Set([...lines(), ...today])].sort().join("\n")}\n`);

  const promised = lines();
  const removed = promised.filter((name) => !today.includes(name));
  const added = today.filter((name) => !promised.includes(name));
  expect.soft(removed, "Users rely on these. Put them back").toEqual([]);
  expect(added, "If these are to be kept for good: LIST_ADDITIONS=1 npx vitest run surface").toEqual([]);
});
