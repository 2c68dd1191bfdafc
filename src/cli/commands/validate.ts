import { statSync } from "node:fs";
import { join } from "node:path";
import { formatProblem, type Problem, ProblemsError } from "../../flow/problems.js";
import { checkFlowFile } from "../../flow/read.js";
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

const asWarning = (message: string): Problem => ({
  severity: "warning",
  code: "loose_end",
  message,
  path: [],
});

async function checkFolder(open: OpenFolder): Promise<Verdict> {
  const { flowsDir } = open.app.config;
  const { good, errors } =
    open.folder ??
    badUsage(`There is no folder ${flowsDir}. Name a file, set FLOWS_DIR, or run: countersign init`);
  const inAgents = await agentErrors(open);
  const looseEnds = errors.length + inAgents.length > 0 ? [] : open.app.agents.problems();
  return {
    valid: good.map(({ flow, file }) => ({ name: flow.name, file: join(flowsDir, file) })),
    tools: open.app.agents.tools(),
    errors: [...errors, ...inAgents],
    warnings: [...good.flatMap(({ warnings }) => warnings), ...looseEnds.map(asWarning)],
  };
}

async function checkFiles({ app, folder, context }: OpenFolder, targets: string[]): Promise<Verdict> {
  const verdict: Verdict = { valid: [], errors: [], warnings: [] };
  for (const target of targets) {
    const named = folder?.good.find(({ flow }) => flow.name === target)?.file;
    const file = named ? join(app.config.flowsDir, named) : target;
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
