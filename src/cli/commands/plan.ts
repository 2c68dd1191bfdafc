import type { z } from "zod";
import type { WireChange } from "../../http/routes/plans.js";
import type { WireRun } from "../../http/wire.js";
import { isObject } from "../../json.js";
import type { Cli } from "../cli.js";
import { badUsage, EXIT } from "../exit.js";
import { carryOn, type Following, follow, report } from "../follow.js";
import { path } from "../request.js";
import { readObject, readPairs } from "../values.js";

interface PlanOptions extends Following {
  inputs?: string;
  input?: string[];
  dryRun?: boolean;
  save?: string;
  name?: string;
  overwrite?: boolean;
}

async function save(cli: Cli, runId: string, options: PlanOptions): Promise<number> {
  const { name, overwrite } = options;
  const api = await cli.connectAsPerson(options);
  // The route answers once the admins have been asked, and that is a step which has to run.
  await api.drive();
  const saved = await api.post<z.infer<typeof WireChange>>(path`/api/plans/${runId}/save`, {
    name,
    overwrite,
  });
  for (const warning of saved.warnings) cli.terminal.note(warning);
  const { run_id: request } = saved;
  // An admin has to approve it, and that is a run like any other.
  if (saved.status === "pending" && request) return carryOn(cli, api, options, async () => request);
  if (options.json) cli.terminal.json(saved);
  else cli.terminal.print(`The plan is the flow ${saved.name}, at version ${saved.version}.`);
  return EXIT.done;
}

export async function plan(cli: Cli, goal: string | undefined, options: PlanOptions): Promise<number> {
  if ((goal === undefined) === (options.save === undefined))
    badUsage("Give either a goal, in quotes, or --save <run>.");
  if (options.save !== undefined) return save(cli, options.save, options);
  if (options.name !== undefined || options.overwrite) badUsage("--name and --overwrite go with --save.");
  const json = await readObject(cli, options.inputs, "--inputs");
  const api = await cli.connectAsPerson(options);
  const inputs = { ...json, ...(await readPairs(options.input, {}, api.me.time_zone)) };

  const since = Date.now();
  const { run_id: runId } = await api.post<WireRun>("/api/plans", { goal, inputs, dry_run: options.dryRun });
  const run = await follow(cli, api, { runId, since, own: true }, options);
  const output = run.steps.plan?.output;
  const drafted = options.dryRun && !options.json && isObject(output) && output.plan;
  if (typeof drafted !== "string") return report(cli, api, run, options);
  await cli.terminal.write(drafted);
  return EXIT.done;
}
