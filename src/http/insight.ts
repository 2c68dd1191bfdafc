import { eachItem } from "../store/paging.js";
import type { Reader } from "../store/types.js";

export interface Figures {
  decided: number;
  approved: number;
  rejected: number;
  expired: number;
  approvalRate: number | null;
  medianMs: number | null;
  p90Ms: number | null;
}

export interface Spend {
  month: string;
  ledger: string;
  currency: string | null;
  total: number;
  count: number;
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

/** Of approvals and confirmations opened since then. A person's vote counts from the moment it is cast. */
export async function decisionFigures(
  reader: Reader,
  filter: { since: number; flow?: string },
): Promise<{ total: Figures; byFlow: [string, Figures][]; byApprover: [string, Figures][] }> {
  const [total, byFlow, byApprover] = [new Tally(), new Map<string, Tally>(), new Map<string, Tally>()];
  const fresh = (): Tally => new Tally();
  for await (const ticket of eachItem((paging) => reader.tickets.list({ ...filter, ...paging }))) {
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
export async function spendByMonth(reader: Reader, since: number, timeZone: string): Promise<Spend[]> {
  const calendar = new Intl.DateTimeFormat("en", { timeZone, year: "numeric", month: "2-digit" });
  const sums = new Map<string, Spend>();
  for (const ledger of await reader.ledgers.names()) {
    for await (const row of eachItem((paging) => reader.ledgers.list(ledger, { since, ...paging }))) {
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
