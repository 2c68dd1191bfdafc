import type { Ticket } from "../approvals/types.js";
import type { Base } from "../core.js";
import { eachItem } from "../store/paging.js";
import type { LedgerEntry, Page, Paging } from "../store/types.js";

/** Figures that took more rows than this are kept for a while, so that a page left open costs little. */
const MANY_ROWS = 2_000;
const KEEP_MS = 5 * 60_000;
const HOUR_MS = 3_600_000;

interface Figures {
  decided: number;
  approved: number;
  rejected: number;
  expired: number;
  approvalRate: number | null;
  medianMs: number | null;
  p90Ms: number | null;
}

interface Spend {
  month: string;
  ledger: string;
  currency: string | null;
  total: number;
  count: number;
}

interface Decisions {
  total: Figures;
  byFlow: [string, Figures][];
  byApprover: [string, Figures][];
}

interface Insight extends Decisions {
  since: number;
  asOf: number;
  spend: Spend[];
}

class Tally {
  readonly #counts = { approved: 0, rejected: 0, expired: 0 };
  readonly #waits: number[] = [];

  add(outcome: "approved" | "rejected" | "expired", waitedMs: number): void {
    this.#counts[outcome]++;
    if (outcome !== "expired") this.#waits.push(Math.max(0, waitedMs));
  }

  figures(): Figures {
    const waits = Float64Array.from(this.#waits).sort();
    // Between the two nearest, as a spreadsheet's MEDIAN and PERCENTILE do.
    function percentile(share: number): number | null {
      const rank = (waits.length - 1) * share;
      const [low, high] = [waits[Math.floor(rank)], waits[Math.ceil(rank)]];
      return low === undefined || high === undefined ? null : Math.round(low + (high - low) * (rank % 1));
    }
    const decided = waits.length;
    const approvalRate = decided > 0 ? this.#counts.approved / decided : null;
    return { decided, ...this.#counts, approvalRate, medianMs: percentile(0.5), p90Ms: percentile(0.9) };
  }
}

function at<T>(map: Map<string, T>, key: string, make: () => T): T {
  if (!map.has(key)) map.set(key, make());
  return map.get(key) as T;
}

/** Of the approvals and confirmations. A person's vote counts from the moment it is cast. */
async function decisionFigures(tickets: AsyncIterable<Ticket>): Promise<Decisions> {
  const [total, byFlow, byApprover] = [new Tally(), new Map<string, Tally>(), new Map<string, Tally>()];
  const fresh = (): Tally => new Tally();
  for await (const ticket of tickets) {
    const { kind, status, createdAt, settledAt = createdAt, settlement } = ticket;
    if (kind !== "approval" && kind !== "confirmation") continue;
    for (const vote of ticket.votes) at(byApprover, vote.by, fresh).add("approved", vote.at - createdAt);
    if (status !== "approved" && status !== "rejected" && status !== "expired") continue;
    for (const tally of [total, at(byFlow, ticket.flow, fresh)]) tally.add(status, settledAt - createdAt);
    if (status === "rejected" && settlement?.by)
      at(byApprover, settlement.by, fresh).add(status, settledAt - createdAt);
  }
  const busiestFirst = (tallies: Map<string, Tally>) =>
    [...tallies]
      .map(([key, tally]): [string, Figures] => [key, tally.figures()])
      .sort(([, a], [, b]) => b.decided - a.decided);
  return { total: total.figures(), byFlow: busiestFirst(byFlow), byApprover: busiestFirst(byApprover) };
}

/** Sums in whole ten-thousandths, so that 0.1 and 0.2 make 0.3. */
const PARTS = 10_000;

/** Each ledger and currency apart. An entry that names no currency is never added to one that does. */
async function spendByMonth(ledgers: AsyncIterable<LedgerEntry>[], timeZone: string): Promise<Spend[]> {
  const calendar = new Intl.DateTimeFormat("en", { timeZone, year: "numeric", month: "2-digit" });
  const sums = new Map<string, Spend>();
  for (const rows of ledgers) {
    for await (const row of rows) {
      const { ledger } = row;
      const { amount, currency: written } = row.entry;
      if (typeof amount !== "number") continue;
      const currency = typeof written === "string" ? written.trim().toUpperCase() : null;
      const month = calendar.format(row.at).split("/").reverse().join("-");
      const key = JSON.stringify([month, ledger, currency]);
      const sum = at(sums, key, () => ({ month, ledger, currency, total: 0, count: 0 }));
      sum.total += Math.round(amount * PARTS);
      sum.count++;
    }
  }
  return [...sums]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, sum]) => ({ ...sum, total: sum.total / PARTS }));
}

/** Percentiles need every ticket of the period, so this reads them all, a page at a time. */
export async function insightSince(
  { store: { read }, keyv, clock, config }: Base,
  since: number,
  flow?: string,
): Promise<Insight> {
  const asOf = clock.now();
  // "The last 30 days" starts a little later at each visit, so the period's length names it.
  const key = `insight:${Math.round((asOf - since) / HOUR_MS)}:${flow ?? ""}`;
  const kept = await keyv.get<Insight>(key);
  if (kept && Math.abs(kept.since - since) <= KEEP_MS && asOf - kept.asOf < KEEP_MS) return kept;

  let rows = 0;
  const counted = <T>(list: (paging: Paging) => Promise<Page<T>>): AsyncIterable<T> =>
    eachItem(async (paging) => {
      const page = await list(paging);
      rows += page.items.length;
      return page;
    });
  const decisions = await decisionFigures(counted((paging) => read.tickets.list({ since, flow, ...paging })));
  const ledgers = (await read.ledgers.names()).map((name) =>
    counted((paging) => read.ledgers.list(name, { since, ...paging })),
  );
  const insight = { since, asOf, ...decisions, spend: await spendByMonth(ledgers, config.timeZone) };
  if (rows > MANY_ROWS) await keyv.set(key, insight, KEEP_MS);
  return insight;
}
