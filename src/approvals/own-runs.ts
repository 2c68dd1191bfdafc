import type { Run } from "../engine/types.js";
import { idsOf } from "../people/directory.js";
import type { People } from "../people/types.js";
import type { Store } from "../store/types.js";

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
