import type { Cli } from "../cli.js";
import { type Following, follow, getRun, getSteps, report, runIdOf } from "../follow.js";
import { stepsText } from "../show.js";

export async function status(cli: Cli, id: string, options: Following): Promise<number> {
  const api = await cli.connect(options);
  const runId = await runIdOf(api, id);
  const run = options.wait
    ? await follow(cli, api, { runId, since: Date.now() }, { ...options, prompt: false })
    : await getRun(api, runId);
  const steps = options.json ? undefined : stepsText(await getSteps(api, runId), api.me.time_zone);
  return report(cli, api, run, { ...options, steps });
}
