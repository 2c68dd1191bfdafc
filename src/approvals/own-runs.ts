import type { Catalog } from "../catalog/types.js";
import type { Engine, Run } from "../engine/types.js";
import type { JsonObject } from "../json.js";
import { idsOf } from "../people/directory.js";
import type { People } from "../people/types.js";
import type { Store } from "../store/types.js";

const MOST_EVENTS = 500;

/** The runs that a person has lately started, newest first; with `open`, only those that have not ended. */
export async function ownRuns(
  { store, people }: { store: Store; people: People },
  person: string,
  open: boolean,
): Promise<Run[]> {
  const statuses = open ? (["waiting", "running"] as const) : [undefined];
  const pages = idsOf(people.directory(), person).flatMap((requester) =>
    statuses.map((status) => store.read.runs.list({ requester, status })),
  );
  return (await Promise.all(pages)).flatMap((page) => page.items).sort((a, b) => b.createdAt - a.createdAt);
}

/** A tool that the agent used along the way is a run too, but not one that the person asked for. */
export function isRequest(flows: Catalog, run: Run, hasTickets: boolean): boolean {
  return hasTickets || Boolean(flows.get(run.flow));
}

/** A run's inputs come from folding its history, which a list must not do for a long one. */
export async function listedInputs(engine: Engine, run: Run): Promise<JsonObject | undefined> {
  return run.version > MOST_EVENTS ? undefined : (await engine.view(run.id)).inputs;
}
