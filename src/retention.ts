import { RUN_CONTEXTS } from "./actions/workflow.js";
import { CONVERSATIONS, type Conversation, Editing } from "./agent/conversation/record.js";
import { hasEnded } from "./agent/outcome.js";
import { removeCopies } from "./approvals/copies.js";
import type { Base } from "./core.js";
import { RUN_KEYS } from "./engine/run-keys.js";
import type { Run } from "./engine/types.js";
import { timeOf } from "./ids.js";
import { eachItem } from "./store/paging.js";
import type { Page, Paging, Tx } from "./store/types.js";

const PRUNE_JOB = "prune";
const DAY_MS = 24 * 60 * 60 * 1000;

/** With RETENTION_DAYS, deletes what is older, now and once a day. Ledgers and the audit log are kept. */
export function keepRetention(base: Base): Promise<void> {
  const { store, clock, config } = base;
  const days = config.retentionDays;
  const pruneAt = (runAt?: number): Promise<void> =>
    store.transaction((tx) => tx.jobs.add({ kind: PRUNE_JOB, key: PRUNE_JOB, runAt, payload: null }));
  if (!days) return store.transaction((tx) => tx.jobs.remove(PRUNE_JOB));
  store.handle(PRUNE_JOB, async (_, { signal }) => {
    await prune(base, clock.now() - days * DAY_MS, signal);
    await pruneAt(clock.now() + DAY_MS);
  });
  return pruneAt();
}

async function prune({ store, clock, log }: Base, before: number, signal: AbortSignal): Promise<void> {
  const { read } = store;

  /** One small transaction for each item that `old` picks, so that requests never wait for long. */
  async function sweep<T>(
    list: (paging: Paging) => Promise<Page<T>>,
    old: (item: T) => boolean | Promise<boolean>,
    remove: (tx: Tx, item: T) => Promise<unknown>,
  ): Promise<number> {
    let removed = 0;
    for await (const item of eachItem(list)) {
      signal.throwIfAborted();
      if ((await old(item)) && (await store.transaction((tx) => remove(tx, item))) !== false) removed++;
    }
    return removed;
  }

  const idle = (one: Conversation): boolean =>
    one.updatedAt < before && !one.turn && one.queue.length + one.calls.length === 0;
  const conversations = await sweep(
    (paging) => read.records.list<Conversation>(CONVERSATIONS, paging),
    ({ value }) => idle(value),
    async (tx, { key }) => {
      const { record } = (await Editing.open(tx, key, clock.now())) ?? {};
      if (!record || !idle(record)) return false;
      await tx.streams.remove(record.stream);
      return tx.records.remove(CONVERSATIONS, key);
    },
  );

  // Forks and later requests may share a file.
  const inUse = new Set<string>();
  const keep = (run: Run): false => {
    for (const { id } of run.attachments ?? []) inUse.add(id);
    return false;
  };
  const over = (run: Run): boolean => hasEnded(run) && run.updatedAt < before;
  const runs = await sweep(
    read.runs.all,
    // A root comes before its child runs, which go only when it has.
    async (run) =>
      (run.parent ? run.createdAt < before && !(await read.runs.get(run.rootId)) : over(run)) || keep(run),
    async (tx, run) => {
      await tx.lock(run.rootId);
      const root = await tx.runs.get(run.rootId);
      if (root && !over(root)) return keep(run);
      for (const ticket of await tx.tickets.ofRoot(run.id)) await removeCopies(tx, ticket.id);
      await tx.records.remove(RUN_CONTEXTS, run.id);
      return tx.runs.remove(run.id);
    },
  );

  const files = await sweep(
    read.files.ids,
    (id) => timeOf(id) < before && !inUse.has(id),
    (tx, id) => tx.files.remove(id),
  );
  await sweep(
    (paging) => read.records.list<{ runId: string }>(RUN_KEYS, paging),
    async ({ value: { runId } }) => timeOf(runId) < before && !(await read.runs.get(runId)),
    (tx, { key }) => tx.records.remove(RUN_KEYS, key),
  );
  if (runs + conversations + files > 0)
    log.info({ runs, conversations, files }, "Deleted what was past retention");
}
