import type { WireRun, WireRunRow } from "../../http/wire.js";
import type { Cli } from "../cli.js";
import type { Connection } from "../connection.js";
import { badUsage, EXIT, exitForRun } from "../exit.js";
import { carryOn, type Following, follow, getRun, report, runIdOf } from "../follow.js";
import { path } from "../request.js";
import { exactJsonIn, readJson, readObject, readPairs } from "../values.js";

// What can be done to a run besides deciding its tickets.

async function control(
  cli: Cli,
  id: string,
  verb: string,
  body: object,
  options: Following,
): Promise<number> {
  const api = await cli.connect(options);
  return carryOn(cli, api, options, async () => {
    return (await api.post<WireRun>(path`/api/runs/${await runIdOf(api, id)}/${verb}`, body)).run_id;
  });
}

export async function cancel(
  cli: Cli,
  id: string,
  options: Following & { reason?: string },
): Promise<number> {
  const code = await control(cli, id, "cancel", { reason: options.reason }, options);
  // A cancelled run is what was asked for.
  return code === EXIT.waiting ? code : EXIT.done;
}

export async function signal(
  cli: Cli,
  id: string,
  name: string | undefined,
  text: string | undefined,
  options: Following & { data?: string },
): Promise<number> {
  if ((name === undefined) === (options.data === undefined))
    badUsage("Give either the signal's name or --data.");
  if (name === undefined)
    return control(cli, id, "signal", { data: await readObject(cli, options.data, "--data") }, options);
  const payload =
    text && (/^[@{]/.test(text) ? await readJson(cli, text, "The payload") : (exactJsonIn(text) ?? text));
  return control(cli, id, "signal", { name, payload }, options);
}

export async function fork(
  cli: Cli,
  id: string,
  options: Following & { at?: number; inputs?: string; input?: string[] },
): Promise<number> {
  const json = await readObject(cli, options.inputs, "--inputs");
  const api = await cli.connect(options);
  const original = await getRun(api, await runIdOf(api, id));
  // The flow may have changed or be a file's, so the old values give the types.
  const texts = Object.entries(original.inputs).filter(([, value]) => typeof value === "string");
  const fields = Object.fromEntries(texts.map(([name]) => [name, { type: "string" }]));
  const inputs = { ...json, ...(await readPairs(options.input, fields, api.me.time_zone)) };
  return carryOn(cli, api, { ...options, own: true }, async () => {
    return (await api.post<WireRun>(path`/api/runs/${original.run_id}/fork`, { at: options.at, inputs }))
      .run_id;
  });
}

/** Those that were in mid-step, and those whose timers have come due. */
async function interrupted(api: Connection): Promise<string[]> {
  const ids: string[] = [];
  for (const status of ["running", "waiting"]) {
    for (let after: string | undefined, more = true; more; more = after !== undefined) {
      const page = await api.get<{ runs: WireRunRow[]; next: string | null }>("/api/runs", {
        status,
        after,
        limit: 500,
      });
      const due = page.runs.filter((run) => status === "running" || (run.wake_at ?? Infinity) <= Date.now());
      ids.push(...due.map((run) => run.run_id));
      after = page.next ?? undefined;
    }
  }
  return ids.sort();
}

async function resumeAll(cli: Cli, options: Following): Promise<number> {
  const api = await cli.connect(options);
  const since = Date.now();
  const runs: WireRun[] = [];
  for (const runId of await interrupted(api)) {
    if (!options.quiet) cli.terminal.note(`Resuming run ${runId}`);
    const run = await follow(cli, api, { runId, since }, options);
    if (!options.json) await report(cli, api, run, options);
    runs.push(run);
  }
  // Cards that a crash held back are due as well.
  await api.drive();
  if (options.json) cli.terminal.json({ runs });
  else if (runs.length === 0) cli.terminal.print("No run was interrupted or is overdue.");
  const codes = runs.map(exitForRun);
  return codes.includes(EXIT.failed) ? EXIT.failed : codes.includes(EXIT.waiting) ? EXIT.waiting : EXIT.done;
}

export async function resume(
  cli: Cli,
  id: string | undefined,
  options: Following & { all?: boolean; skip?: string | true; output?: string },
): Promise<number> {
  const { all, skip } = options;
  if ((id === undefined) === (all === undefined)) badUsage("Give either a run's id or --all.");
  if (options.output !== undefined && !skip) badUsage("--output goes with --skip.");
  if (id === undefined) return resumeAll(cli, options);
  if (skip) {
    const output = options.output === undefined ? undefined : await readJson(cli, options.output, "--output");
    return control(cli, id, "skip", { step: skip === true ? undefined : skip, output }, options);
  }
  const api = await cli.connect(options);
  return carryOn(cli, api, options, async () => {
    const { run_id, status } = await getRun(api, await runIdOf(api, id));
    return status === "failed" ? (await api.post<WireRun>(path`/api/runs/${run_id}/retry`)).run_id : run_id;
  });
}
