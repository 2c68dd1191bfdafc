import { setTimeout as sleep } from "node:timers/promises";
import { formatTime } from "../approvals/format.js";
import { CountersignError } from "../errors.js";
import type { WireRun, WireStep, WireTicket } from "../http/wire.js";
import { OPERATOR } from "../people/types.js";
import type { Acting, Cli } from "./cli.js";
import type { Connection } from "./connection.js";
import { exitForRun } from "./exit.js";
import { Progress } from "./progress.js";
import { Prompts } from "./prompts.js";
import { path } from "./request.js";
import { cardText, commandFor, runText } from "./show.js";

/** A wait or a retry that ends within this is sat out. A longer one counts as a pause. */
const SHORT_WAIT_MS = 30_000;
const LOOK_EVERY_MS = { least: 100, most: 1_000 };

export interface Following extends Acting {
  json?: boolean;
  quiet?: boolean;
  verbose?: boolean;
  /** Through every pause, to the end. */
  wait?: boolean;
  prompt?: boolean;
}

export const mayPrompt = ({ terminal }: Cli, { json, prompt }: Following): boolean =>
  terminal.interactive && !json && prompt !== false;

const isUnderWay = (status: string): boolean => status === "running" || status === "waiting";
const hasEnded = (run: WireRun): boolean => !isUnderWay(run.status);

export const getRun = (api: Connection, id: string, wait?: number): Promise<WireRun> =>
  api.get(path`/api/runs/${id}`, { wait });

export const getTicket = (api: Connection, id: string): Promise<WireTicket> =>
  api.get(path`/api/tickets/${id}`);

export async function getSteps(api: Connection, id: string): Promise<WireStep[]> {
  return (await api.get<{ steps: WireStep[] }>(path`/api/runs/${id}/steps`)).steps;
}

/** A ticket's id stands for its run. */
export async function runIdOf(api: Connection, id: string): Promise<string> {
  return id.startsWith("t_") ? (await getTicket(api, id)).root_run_id : id;
}

/** When the run next moves by itself: 0 while an action runs, Infinity when only a person or a signal can move it. */
async function nextMove(api: Connection, runId: string): Promise<number> {
  let next = Infinity;
  for (const { status, kind, wake_at, child_run_id } of await getSteps(api, runId)) {
    if (!isUnderWay(status)) continue;
    if (wake_at !== undefined) next = Math.min(next, wake_at);
    else if (child_run_id) next = Math.min(next, await nextMove(api, child_run_id));
    else if (status === "running" && (kind === "action" || kind === "agent")) return 0;
  }
  return next;
}

/** The ids of the steps that wait for a signal, each of which a signal may name. */
async function signalWaits(api: Connection, runId: string): Promise<Set<string>> {
  const ids = new Set<string>();
  for (const { id, status, kind, wake_at, child_run_id } of await getSteps(api, runId)) {
    if (!isUnderWay(status)) continue;
    if (kind === "wait" && wake_at === undefined) ids.add(id);
    if (child_run_id) for (const inner of await signalWaits(api, child_run_id)) ids.add(inner);
  }
  return ids;
}

async function isPaused(api: Connection, run: WireRun): Promise<boolean> {
  const now = Date.now();
  // A timer that came due while nothing was running is about to fire.
  if (run.wake_at !== null && run.wake_at <= now) return false;
  if (run.status === "waiting" && run.ticket_ids.length > 0) return true;
  const next = await nextMove(api, run.run_id);
  if (next <= now + SHORT_WAIT_MS || (run.status === "running" && next === Infinity)) return false;
  // The steps were read after the run, and may have moved on from it.
  const fresh = await getRun(api, run.run_id);
  return fresh.status === run.status && fresh.updated_at === run.updated_at;
}

/** Prints progress until the run's next pause or its end. `own` runs are withdrawn by Ctrl-C. */
export async function follow(
  cli: Cli,
  api: Connection,
  { runId, since, own = false }: { runId: string; since: number; own?: boolean },
  options: Following,
): Promise<WireRun> {
  const { terminal } = cli;
  const interruption = cli.interruption();
  const progress = new Progress(api, runId, { since, verbose: options.verbose === true });
  // The operator is nobody, and without a directory would be offered everybody's approvals.
  let prompts = mayPrompt(cli, options) && api.me.id !== OPERATOR ? new Prompts(cli, api) : undefined;
  const seen = new Set<string>();
  let withdrawn = false;
  await api.drive();

  for (let pause = LOOK_EVERY_MS.least; ; pause = Math.min(pause * 1.1, LOOK_EVERY_MS.most)) {
    const run = await getRun(api, runId, pause / 1000);
    if (!options.quiet) for await (const line of progress.news()) terminal.note(line);
    if (hasEnded(run)) return run;

    if (interruption.aborted && !withdrawn) {
      if (!own || interruption.reason !== "SIGINT" || run.ticket_ids.length > 0) return run;
      terminal.note("Cancelling the run. Ctrl-C again stops at once.");
      await api
        .post(path`/api/runs/${runId}/cancel`, { reason: "Interrupted with Ctrl-C." })
        .catch(unlessEnded);
      withdrawn = true;
      continue;
    }

    const unseen = run.status === "waiting" && run.ticket_ids.find((id) => !seen.has(id));
    if (unseen && (prompts || options.wait)) {
      const ticket = await getTicket(api, unseen);
      if (prompts && ticket.can_decide) {
        if (!(await prompts.settle(ticket))) prompts = undefined;
        continue;
      }
      seen.add(unseen);
      if (options.wait && !options.quiet) terminal.note(`  ${commandFor(ticket)}`);
      continue;
    }
    if (!options.wait && (await isPaused(api, run))) return run;
    if (run.status === "waiting") await sleep(pause);
  }
}

function unlessEnded(error: unknown): void {
  if (!(error instanceof CountersignError && error.code === "already_ended")) throw error;
}

/** What the run waits for, and the commands that would take it further. */
async function nextText(api: Connection, run: WireRun): Promise<string[]> {
  const { run_id: id, status } = run;
  if (status === "failed") return [`To try the failed step again: countersign resume ${id}`];
  if (hasEnded(run)) return [];
  const lines: string[] = [];
  for (const ticketId of run.ticket_ids) {
    const ticket = await getTicket(api, ticketId);
    lines.push(`${cardText(ticket.card, api.me.time_zone)}\n  ${commandFor(ticket)}`);
  }
  if (lines.length > 0) return lines;
  for (const step of await signalWaits(api, id))
    lines.push(`It waits for a signal: countersign signal ${id} ${step}`);
  const next = await nextMove(api, id);
  if (next === Infinity && status === "waiting") return lines;
  if (next > 0 && next < Infinity) lines.push(`It goes on at ${formatTime(next, api.me.time_zone)}.`);
  if (!api.served)
    lines.push(`No service is running. For it to go on: countersign serve, or countersign resume ${id}`);
  return lines;
}

/** Prints the run, and gives the exit code for it. */
export async function report(
  { terminal }: Cli,
  api: Connection,
  run: WireRun,
  { json, steps }: { json?: boolean; steps?: string },
): Promise<number> {
  if (json) terminal.json(run);
  else terminal.print([runText(run), ...(steps ? [steps] : []), ...(await nextText(api, run))].join("\n\n"));
  return exitForRun(run);
}

/** Makes a change that gives a run's id, follows that run and reports it. */
export async function carryOn(
  cli: Cli,
  api: Connection,
  options: Following & { own?: boolean },
  change: () => Promise<string>,
): Promise<number> {
  cli.interruption();
  const since = Date.now();
  const run = await follow(cli, api, { runId: await change(), since, own: options.own }, options);
  return report(cli, api, run, options);
}
