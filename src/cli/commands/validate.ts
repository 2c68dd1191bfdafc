import { existsSync, statSync } from "node:fs";
import { readdir, readFile } from "node:fs/promises";
import { basename, join, relative } from "node:path";
import { holdsFlow } from "../../catalog/folder.js";
import { formatProblem, type Problem, ProblemsError } from "../../flow/problems.js";
import { checkFlowFile, nameFrom } from "../../flow/read.js";
import { counted } from "../../text/humanize.js";
import type { Cli } from "../cli.js";
import { badUsage, EXIT } from "../exit.js";
import { agentErrors, type OpenFolder, withFolder } from "../folder.js";

interface Verdict {
  valid: { name: string; file: string }[];
  /** The names in tools/, when the whole folder is checked. */
  tools?: string[];
  errors: Problem[];
  warnings: Problem[];
}

const CODE = /\.[cm]?[jt]s$/;
/** What the flows folder holds beside flows. These name each other, so they are checked with all of it. */
const SETUP_FILE = /^(tools|agents)[\\/]|^(mcp|models|planner|people)\.\w+$/i;

const asWarning = (message: string): Problem => ({
  severity: "warning",
  code: "loose_end",
  message,
  path: [],
});

const misplaced = (file: string, flowsDir: string): string =>
  `${file} is code, which is loaded only as a tool. Move it to ${join(flowsDir, "tools")}.`;

/** Other code may live beside the flows, such as an MCP server. */
async function strayTools(flowsDir: string): Promise<string[]> {
  const found: string[] = [];
  for (const name of (await readdir(flowsDir)).filter((each) => CODE.test(each))) {
    const file = join(flowsDir, name);
    const text = await readFile(file, "utf8").catch(() => "");
    if (/\bdefineTool\b|export default \{/.test(text)) found.push(misplaced(file, flowsDir));
  }
  return found;
}

async function checkFolder(open: OpenFolder): Promise<Verdict> {
  const { flowsDir } = open.app.config;
  const { good, errors } =
    open.folder ??
    badUsage(`There is no folder ${flowsDir}. Name a file, set FLOWS_DIR, or run: countersign init`);
  const inAgents = await agentErrors(open);
  const looseEnds = errors.length + inAgents.length > 0 ? [] : open.app.agents.problems();
  looseEnds.push(...(await strayTools(flowsDir)));
  return {
    valid: good.map(({ flow, file }) => ({ name: flow.name, file: join(flowsDir, file) })),
    tools: open.app.agents.tools(),
    errors: [...errors, ...inAgents],
    warnings: [...good.flatMap(({ warnings }) => warnings), ...looseEnds.map(asWarning)],
  };
}

async function checkFiles(open: OpenFolder, targets: string[]): Promise<Verdict> {
  const { app, folder, context } = open;
  const { flowsDir } = app.config;
  const whole = targets.some((target) => existsSync(target) && SETUP_FILE.test(relative(flowsDir, target)));
  const verdict: Verdict = whole ? await checkFolder(open) : { valid: [], errors: [], warnings: [] };
  for (const target of targets) {
    const named =
      folder?.good.find(({ flow }) => flow.name === target)?.file ??
      [...(folder?.broken ?? [])].find((file) => nameFrom(file) === target);
    const file = named ? join(flowsDir, named) : target;
    const place = relative(flowsDir, file);
    const checkedAlready = SETUP_FILE.test(place) || (basename(place) === place && holdsFlow(place));
    if (whole && checkedAlready && existsSync(file)) continue;
    if (CODE.test(file) && existsSync(file)) badUsage(misplaced(file, flowsDir));
    const { flow, errors, warnings } = await checkFlowFile(file, context);
    if (flow) verdict.valid.push({ name: flow.name, file });
    verdict.errors.push(...errors);
    verdict.warnings.push(...warnings);
  }
  return verdict;
}

export async function validate(
  cli: Cli,
  targets: string[],
  { json, strict }: { json?: boolean; strict?: boolean },
): Promise<number> {
  const { terminal, io } = cli;
  const [first = ""] = targets;
  const isFolder = targets.length === 1 && statSync(first, { throwIfNoEntry: false })?.isDirectory();
  if (isFolder) io.env.FLOWS_DIR = first;
  const verdict = await withFolder(cli, (open) =>
    isFolder || targets.length === 0 ? checkFolder(open) : checkFiles(open, targets),
  ).catch((error): Verdict => {
    if (!(error instanceof ProblemsError)) throw error;
    return { valid: [], errors: error.problems, warnings: [] };
  });
  const { valid, tools = [], errors, warnings } = verdict;
  const ok = errors.length === 0 && !(strict && warnings.length > 0);
  if (json) terminal.json({ ok, ...verdict });
  else {
    for (const problem of [...errors, ...warnings]) terminal.note(formatProblem(problem));
    for (const { name, file } of valid) terminal.print(`${file}: ${name} is valid.`);
    if (tools.length > 0) terminal.print(`Tools: ${tools.join(", ")}.`);
    if (errors.length + warnings.length > 0)
      terminal.note(`${counted(errors.length, "error")}, ${counted(warnings.length, "warning")}.`);
    else if (valid.length === 0) terminal.note("The folder holds no flows.");
  }
  return ok ? EXIT.done : EXIT.usage;
}
