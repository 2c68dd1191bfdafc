import { systemClock } from "../clock.js";
import { eachItem } from "./paging.js";
import { createQueries } from "./queries.js";
import type { Sql } from "./sql.js";
import type { Store } from "./types.js";

const MARK = ["store", "restored"] as const;

/** Notes, inside a copy, that the original may move on without it. */
export async function markAsCopy(sql: Sql): Promise<void> {
  const [last] = await sql.all<{ id: string }>("SELECT id FROM runs ORDER BY id DESC LIMIT 1", []);
  if (last) await createQueries(sql, systemClock).records.put(...MARK, last.id);
}

/** In a copy, hands `doubt` each run that may since have had effects. Call it before any job runs. */
export async function doubtIfRestored(store: Store, doubt: (runId: string) => Promise<void>): Promise<void> {
  const lastRun = await store.read.records.get<string>(...MARK);
  if (lastRun === undefined) return;
  const batch: string[] = [];
  const flush = (): Promise<unknown> => Promise.all(batch.splice(0).map((id) => doubt(id)));
  for await (const run of eachItem(store.read.runs.all)) {
    // A node that started beside this one may already have begun new runs.
    if (run.id > lastRun) break;
    if (["running", "waiting", "failed"].includes(run.status)) batch.push(run.id);
    if (batch.length === 100) await flush();
  }
  await flush();
  await store.transaction((tx) => tx.records.remove(...MARK));
}
