import { z } from "zod";
import type { Core } from "../../core.js";
import { CountersignError } from "../../errors.js";
import { eachItem } from "../../store/paging.js";
import type { LedgerEntry } from "../../store/types.js";
import { csvLines } from "../../text/csv.js";
import { download } from "../download.js";
import { type Route, route } from "../route.js";
import { AnyObject, Name, NEXT, PAGING, TimeInput } from "../wire.js";
import { pageFor, visibleRequester } from "./visibility.js";

const FILTER = { requester: Name.optional(), since: TimeInput.optional() };
const OWN_COLUMNS = ["id", "at", "requester", "run_id"];
const MOST_COLUMNS = 1_000;

const Entry = z.looseObject({
  id: z.string(),
  at: z.number(),
  requester: z.string(),
  run_id: z.string(),
  entry: AnyObject,
});

/** Reads the ledger twice, first for its columns, so that no more than a page is ever in memory. */
async function asCsv(read: () => AsyncIterable<LedgerEntry>): Promise<AsyncIterable<string>> {
  const names = new Set<string>();
  let lastId = "";
  for await (const { id, entry } of read()) {
    for (const name of Object.keys(entry)) names.add(name);
    lastId = id;
    if (names.size > MOST_COLUMNS) {
      const message = `This ledger is over the limit of ${MOST_COLUMNS} columns for CSV. Read it as JSON.`;
      throw new CountersignError("too_large", "too_many_columns", message);
    }
  }
  // A later entry might have a field that the header lacks.
  async function* seen(): AsyncGenerator<LedgerEntry> {
    for await (const entry of read()) if (entry.id <= lastId) yield entry;
  }
  const fields = [...names];
  const header = [
    ...OWN_COLUMNS,
    ...fields.map((name) => (OWN_COLUMNS.includes(name) ? `entry.${name}` : name)),
  ];
  return csvLines(header, seen(), ({ id, at, requester, runId, entry }) => [
    ...[id, new Date(at).toISOString(), requester, runId],
    ...fields.map((name) => (Object.hasOwn(entry, name) ? entry[name] : null)),
  ]);
}

export function ledgerRoutes({ store, people }: Core): Route[] {
  const { ledgers } = store.read;
  const list: typeof ledgers.list = (name, filter) =>
    pageFor(people, filter, (requester) => ledgers.list(name, { ...filter, requester }));
  return [
    route({
      method: "GET",
      path: "/api/ledgers",
      summary: "Name the ledgers in which the caller may see an entry.",
      reply: z.object({ ledgers: z.array(z.string()) }),
      async handle({ actor }) {
        const filter = { requester: visibleRequester(people, actor), limit: 1 };
        const names = await ledgers.names();
        const pages = await Promise.all(names.map((name) => list(name, filter)));
        return { ledgers: names.filter((_, i) => pages[i]?.items.length) };
      },
    }),
    route({
      method: "GET",
      path: "/api/ledgers/:name.csv",
      summary: "Export a ledger for a spreadsheet.",
      query: z.object(FILTER),
      reply: "text/csv",
      async handle({ params: { name }, query, actor, res }) {
        const filter = { ...query, requester: visibleRequester(people, actor, query.requester) };
        const lines = await asCsv(() => eachItem((paging) => list(name, { ...filter, ...paging })));
        await download(res, `${name}.csv`, "text/csv", lines);
      },
    }),
    route({
      method: "GET",
      path: "/api/ledgers/:name",
      summary: "List the caller's entries in a ledger, or for an admin everyone's.",
      query: z.object({ ...PAGING, ...FILTER, order: z.enum(["oldest", "newest"]).default("oldest") }),
      reply: z.object({ entries: z.array(Entry), next: NEXT }),
      async handle({ params, query, actor }) {
        const requester = visibleRequester(people, actor, query.requester);
        const filter = { ...query, requester, backwards: query.order === "newest" };
        const { items, next } = await list(params.name, filter);
        const entries = items.map(({ id, at, requester, runId, entry }) => {
          return { ...entry, id, at, requester, run_id: runId, entry };
        });
        return { entries, next };
      },
    }),
  ];
}
