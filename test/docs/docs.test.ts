import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { createProgram } from "../../src/cli/program.js";
import { allSteps } from "../../src/flow/steps.js";
import { LIMITS } from "../../src/limits.js";
import { as, BUNDLED_FLOWS, ROOT, scratch, testApp } from "../support/app.js";
import { runCli, testService } from "../support/service.js";

const PAGES = [".", "docs"].flatMap((dir) =>
  readdirSync(join(ROOT, dir)).flatMap((name) => (name.endsWith(".md") ? join(dir, name) : [])),
);
const FENCE = /^ *```(\w*)\n([\s\S]*?)^ *```/gm;

const read = (page) => readFileSync(join(ROOT, page), "utf8");
const prose = (page) => read(page).replace(FENCE, "");
const blocks = (page, languages) =>
  [...read(page).matchAll(FENCE)].flatMap(([, language, text]) => (languages.includes(language) ? text : []));

// Flows

const FLOWS = PAGES.flatMap((page) =>
  blocks(page, ["yaml"])
    .filter((text) => /^name:/m.test(text) && /^steps:/m.test(text))
    .map((text) => ({ page, text })),
);
const NEEDS_OUTSIDE = /^(plan$|(http|shell|fs|llm|mcp)\.)/;

/** A value that fits a schema, large enough to reach a gate. */
function example(schema) {
  const given = schema.examples?.[0] ?? schema.enum?.[0] ?? schema.default;
  if (given !== undefined) return given;
  if (schema.type === "number" || schema.type === "integer") return Math.min(schema.maximum ?? 200, 200);
  if (schema.type === "boolean") return true;
  if (schema.type === "array") return Array(schema.minItems ?? 1).fill(example(schema.items ?? {}));
  if (schema.properties) return examples(schema.properties);
  if (schema.type === "object") return {};
  return { date: "2031-03-03", email: "somebody@example.com" }[schema.format] ?? "example";
}

const examples = (fields = {}) =>
  Object.fromEntries(Object.entries(fields).map(([name, schema]) => [name, example(schema)]));

/** Says yes to everything, as whoever it takes, and lets time pass. */
async function carryThrough(desk, flow) {
  const { engine, approvals, store } = desk.app;
  let run = await engine.start({ flow, inputs: examples(flow.inputs), actor: as("employee") });
  for (let turn = 0; turn < 50; turn++) {
    run = await engine.settled(run.runId);
    if (run.status !== "waiting") break;
    if (run.ticketId) {
      const { kind, choices, schema, approvers } = await store.read.tickets.get(run.ticketId);
      const decision = ["question", "task"].includes(kind)
        ? { decision: "answer", answer: choices?.[0].id ?? example(schema ?? {}) }
        : { decision: "approve" };
      await approvals.decide(
        run.ticketId,
        decision,
        as(approvers.includes("requester") ? "employee" : `approver${turn}`),
      );
    } else if (run.wakeAt) {
      await desk.advance(run.wakeAt - desk.clock.now());
      await expect.poll(async () => (await engine.view(run.runId)).wakeAt).not.toBe(run.wakeAt);
    } else {
      const { id } = (await engine.steps(run.runId)).find(
        (step) => step.kind === "wait" && step.status === "waiting",
      );
      await engine.signal(run.runId, { type: "signal", name: id }, as("employee"));
    }
  }
  return run;
}

test("every whole flow is valid, and completes if it needs nothing outside", async () => {
  const desk = await testApp();
  const ran = [];
  for (const { page, text } of FLOWS) {
    const { flow, errors } = desk.app.flows.check(text, page);
    expect
      .soft(
        errors.map(({ message }) => message),
        page,
      )
      .toEqual([]);
    if (!flow || allSteps(flow).some((step) => "agent" in step || NEEDS_OUTSIDE.test(step.action))) continue;
    const { status, error } = await carryThrough(desk, flow);
    expect.soft({ status, error }, `${page}: ${flow.name}`).toEqual({ status: "completed", error: null });
    ran.push(flow.name);
  }
  expect(ran).toEqual(expect.arrayContaining(["refund", "equip"]));
});

// Links

const anchors = (page) =>
  [...prose(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );

test("every relative link leads to a file, and to a heading in it", () => {
  const links = PAGES.flatMap((page) =>
    [
      ...prose(page)
        .replace(/`[^`\n]*`/g, "")
        .matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g),
    ].map(([, path, anchor]) => ({
      page,
      target: path ? join(dirname(page), path) : page,
      anchor,
    })),
  );
  const isBroken = ({ target, anchor }) =>
    !existsSync(join(ROOT, target)) || (anchor && !anchors(target).includes(anchor));
  expect(links.length).toBeGreaterThan(20);
  expect(links.filter(isBroken)).toEqual([]);
});

test("every source or test file that a page names exists", () => {
  const named = PAGES.flatMap((page) =>
    [...prose(page).matchAll(/`((?:src|test|bench|scripts)\/[\w./-]+)`/g)].map(([, path]) => ({
      page,
      path,
    })),
  );
  expect(named.length).toBeGreaterThan(5);
  expect(named.filter(({ path }) => !existsSync(join(ROOT, path)))).toEqual([]);
});

// Commands

/** A shell line's words, up to its first pipe, redirection or comment. */
function wordsOf(line) {
  const words = line.match(/<[\w -]+>|(?:'[^']*'|"[^"]*"|[^\s'"])+/g) ?? [];
  const end = words.findIndex((word) => /^(\||&&?|2?>>?|<|#.*)$/.test(word));
  return words
    .slice(0, end < 0 ? undefined : end)
    .map((word) => word.replace(/'([^']*)'|"([^"]*)"/g, "$1$2"));
}

const commandsIn = (text) =>
  [
    ...text
      .replaceAll("\\\n", " ")
      .matchAll(/(?:^|\$\(|\| |&& )(?:\$ )?(?:\w+=\S+ )*(?:npx )?countersign ([^\n]*?)\)?$/gm),
  ].map(([, line]) => wordsOf(line));

async function usageError(words) {
  const silent = { write: () => true };
  const program = createProgram(() => async () => {}, { stdout: silent, stderr: silent });
  return program.parseAsync(words, { from: "user" }).then(
    () => undefined,
    (error) => (error.exitCode === 0 ? undefined : error),
  );
}

test("every command line parses, and every command named in a sentence exists with its flags", async () => {
  const wrong = [];
  let count = 0;
  for (const page of PAGES) {
    for (const words of blocks(page, ["sh", "bash", "console"]).flatMap(commandsIn)) {
      const error = await usageError(words);
      if (error) wrong.push(`${page}: ${words.join(" ")}: ${error.message}`);
      count++;
    }
    for (const [, line] of prose(page).matchAll(/`(?:npx )?countersign ([^`]+)`/g)) {
      // A sentence may leave arguments out, or give their names, or list alternatives.
      const words = wordsOf(line.replace(/\\?\|[\w|\\-]*|[[\]]/g, ""));
      const error = await usageError(words);
      if (/unknown/.test(error?.code) && !/^[<…]/.test(words[0]))
        wrong.push(`${page}: ${line}: ${error.message}`);
    }
  }
  expect(count).toBeGreaterThan(5);
  expect(wrong).toEqual([]);
});

test("the README's quick start works as written", async () => {
  const readme = read("README.md");
  const flowsDir = scratch();
  cpSync(BUNDLED_FLOWS, flowsDir, { recursive: true });
  const [, file] = readme.match(/Save this as `flows\/(\S+)`/);
  writeFileSync(join(flowsDir, file), FLOWS.find(({ page }) => page === "README.md").text);
  const service = await testService({ env: { FLOWS_DIR: flowsDir } });

  const [, message] = readme.match(/send "([^"]+)"/);
  const { body } = await service.post("/chat", { session_id: "first", message });
  expect(body.status).toBe("pending_approval");
  await service.post(`/api/tickets/${body.ticket_id}/decision`, { decision: "approve" }, "manager");
  await expect
    .poll(async () => (await service.get(`/status/${body.ticket_id}`)).body.status)
    .toBe("approved");

  const inline = [...prose("README.md").matchAll(/`(npx countersign [^`]+)`/g)].map(([, line]) => line);
  const commands = [...blocks("README.md", ["sh"]), ...inline].flatMap(commandsIn);
  expect(commands).not.toEqual([]);
  for (const words of commands.filter(([command]) => command !== "serve")) {
    const { code, stdout, stderr } = await runCli(words, service.env);
    expect(code, `${words.join(" ")}: ${stdout}${stderr}`).toBe(0);
  }
}, 120_000);

test("the page of limits gives each figure that the code holds", () => {
  const page = read("docs/limits.md");
  const written = ([name, value]) =>
    name.endsWith("Bytes") ? `${value / 2 ** 20} MB` : value.toLocaleString("en-US");
  expect(
    Object.entries(LIMITS).filter((limit) => !new RegExp(`\\| ${written(limit)}\\b`).test(page)),
  ).toEqual([]);
});
