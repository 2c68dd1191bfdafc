import { openBase } from "../../base.js";
import { fold } from "../../engine/apply.js";
import type { RunEvent } from "../../engine/events.js";
import { History } from "../../engine/history.js";
import { isBusy } from "../../engine/state.js";
import { stepDetails, viewOf } from "../../engine/view.js";
import { runToWire, snakeKeys } from "../../http/wire.js";
import type { Json } from "../../json.js";
import type { Cli } from "../cli.js";
import { badUsage } from "../exit.js";
import { brief, runText, stepsText } from "../show.js";
import { table } from "../terminal.js";

function eventRow({ type, at, ...rest }: RunEvent, index: number): string[] {
  const { step = "", ...detail }: { step?: string } = "step" in rest ? rest : { ...rest, step: "" };
  const text = Object.keys(detail).length > 0 ? brief(detail as Json) : "";
  return [`${index + 1}`, new Date(at).toISOString(), type, step, text];
}

/** It opens the store alone, as a guest: with no engine there, nothing can be performed. */
export async function replay(
  cli: Cli,
  id: string,
  { at, json }: { at?: number; json?: boolean },
): Promise<void> {
  const config = await cli.config();
  const { store } = await openBase(config, { guest: true });
  cli.onClose(() => store.close());
  const history = new History();
  const run = await history.run(store.read, (await store.read.tickets.get(id))?.rootId ?? id);
  const all = await store.read.streams.read<RunEvent>(run.id);
  if (at !== undefined && (at < 1 || at > all.length))
    badUsage(`--at takes an event's number, from 1 to ${all.length}.`);
  const events = all.slice(0, at);

  const state = fold(run.id, await history.definition(store.read, run.definition), events);
  const held = state.active.size > 0 && ![...state.active].some(isBusy);
  const status = state.ended?.status ?? (held ? "waiting" : "running");
  const view = runToWire(viewOf({ ...run, status, updatedAt: events.at(-1)?.at ?? run.createdAt }, state));
  if (json)
    return cli.terminal.json({
      ...view,
      events: events.map((event, index) => ({ index, ...snakeKeys(event) })),
    });
  const steps = stepsText(stepDetails(state).map(snakeKeys), config.timeZone);
  cli.terminal.print([table(events.map(eventRow)), runText(view), steps].join("\n\n"));
}
