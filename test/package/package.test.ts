import { cpSync, existsSync, readFileSync, renameSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { ROOT, scratch, writeFiles } from "../support/app.js";
import { copySource, install, offerCompiledSqlite, pack, readJson, run, usersEnv } from "./install.js";
import { diagramIsDrawn, init, keylessApproval, mainStory, serving } from "./story.js";

/** Installing is slow on a busy machine, and slower with an empty cache. */
const INSTALLING = { timeout: 900_000 };

/** Slow to load, and needed only by those who use the feature. */
const ON_DEMAND = [
  ...["@google/genai", "openai", "@anthropic-ai/sdk", "grammy", "@slack/bolt", "pg", "graphile-worker"],
  ...["@modelcontextprotocol/sdk", "@viz-js/viz", "@resvg/resvg-js", "jq-wasm", "esbuild"],
];

const PROGRAM = `
import { ActionError, type Card, createCountersign, CountersignError, defineTool, flow, type Run } from "countersign";

const refund = flow("refund")
  .input("amount", { type: "number" })
  .approval("manager", { editable: { amount: "lower" } })
  .action("pay", "bank.pay", { amount: "\${{ inputs.amount }}" });
// @ts-expect-error: there is no such input
refund.approval("second", { editable: ["amuont"] });

defineTool<{ days: number }>({ description: "Days off.", run: ({ days }, { requester }) => requester.id + days.toFixed() });

const app = await createCountersign({
  flowsDir: "library-flows",
  dataDir: "library-data",
  actions: [
    {
      name: "bank.pay",
      run({ amount }, { idempotencyKey }) {
        if (!idempotencyKey) throw new ActionError("declined", "No key.");
        return { paid: amount };
      },
    },
  ],
});
const run: Run = await app.start(refund.build(), { amount: 200 }, { as: "employee" });
const cards: Card[] = await app.inbox({ as: "lead" });
const own = await app.decide(run.ticketId, { decision: "approve" }, { as: "employee" }).catch((error: unknown) => error);
// @ts-expect-error: there is no such decision
void (() => app.decide(run.ticketId, { decision: "maybe" }));
const done = await app.decide(run.ticketId, { decision: "approve" }, { as: "lead" });
console.log(JSON.stringify([cards.length, own instanceof CountersignError && own.code, done.steps.pay?.output]));
await app.close();
`;

const TSCONFIG = {
  compilerOptions: { strict: true, module: "nodenext", target: "es2023", lib: ["es2023"], types: ["node"] },
  files: ["program.ts"],
};

async function without(dir, packages, work) {
  const paths = packages.map((name) => join(dir, "node_modules", name));
  for (const path of paths) renameSync(path, `${path}.away`);
  await work();
  for (const path of paths) renameSync(`${path}.away`, path);
}

async function packedCopy() {
  const source = scratch();
  copySource(source);
  symlinkSync(join(ROOT, "node_modules"), join(source, "node_modules"));
  // Saves a build where this one is current. Where it is not, `prepare` builds.
  if (existsSync(join(ROOT, "dist"))) cpSync(join(ROOT, "dist"), join(source, "dist"), { recursive: true });
  writeFiles(source, { ".env": "VAULT_KEY=private", "data/countersign.db": "private" });
  return pack(source, scratch());
}

test(
  "from a tarball: init, the keyless demo, the main job, a diagram and the library",
  INSTALLING,
  async () => {
    const { tarball, files } = await packedCopy();
    expect(files.find(({ path }) => path === "dist/cli/main.js").mode & 0o111).toBe(0o111);
    expect(files.filter(({ path }) => /^(\.env$|data\/|src\/|test\/)/.test(path))).toEqual([]);

    const [dir, env] = [scratch(), usersEnv(await offerCompiledSqlite(scratch()))];
    await install(dir, tarball, env, { locked: true });
    expect(existsSync(join(dir, "node_modules/vitest"))).toBe(false);
    await without(dir, ON_DEMAND, async () => {
      await init(dir, env);
      await serving(dir, env, keylessApproval);
    });
    await mainStory(dir, env);
    await diagramIsDrawn(dir, env);

    writeFiles(dir, { "library-flows/.keep": "", "program.ts": PROGRAM, "tsconfig.json": TSCONFIG });
    await run(dir, env, process.execPath, join(ROOT, "node_modules/typescript/bin/tsc"));
    // The service counts from its start, so it always has prom-client. The library has no use for it.
    await without(dir, [...ON_DEMAND, "prom-client", "express"], async () => {
      const printed = await run(dir, {}, process.execPath, "program.js");
      expect(JSON.parse(printed)).toEqual([1, "own_request", { paid: 200 }]);
    });
  },
);

test("from a git URL, which holds no build: init and the main job", INSTALLING, async () => {
  const [repository, dir, env] = [scratch(), scratch(), usersEnv(await offerCompiledSqlite(scratch()))];
  copySource(repository);
  const author = ["-c", "user.name=Test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"];
  for (const args of [["init"], ["add", "."], [...author, "commit", "--no-verify", "-m", "Everything"]])
    await run(repository, env, "git", ...args);

  await install(dir, `git+${pathToFileURL(repository)}`, env, { locked: true });
  expect(await init(dir, env)).toContain("expense.yaml");
  await mainStory(dir, env);
});

test("no lockfile names a registry or a path, and every install script has been reviewed", () => {
  for (const folder of [".", "test/adk-client", "bench/peers"])
    expect(readFileSync(join(ROOT, folder, "package-lock.json"), "utf8")).not.toMatch(/"(resolved|link)":/);

  const { allowScripts } = readJson(ROOT, "package.json");
  const scripted = Object.entries(readJson(ROOT, "package-lock.json").packages)
    .filter(([path, { hasInstallScript, optional }]) => path && hasInstallScript && !optional)
    .map(([path]) => path.split("node_modules/").at(-1));
  expect(Object.keys(allowScripts)).toEqual(expect.arrayContaining(scripted));
});
