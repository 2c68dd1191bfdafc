import { humanize } from "../../text/humanize.js";
import type { Insight } from "../lib/wire.js";
import { Columns } from "../ui/charts.js";
import { Panel } from "../ui/page.js";

type Row = Insight["spend"][number];

const FEWEST_MONTHS = 6;

/** One chart for each ledger and currency, because amounts in different currencies must never be added up. */
export function Spend({ rows }: { rows: Row[] }) {
  const titleOf = ({ ledger, currency }: Row) =>
    `${humanize(ledger)} by month${currency ? `, ${currency}` : ""}`;
  const months = monthsOf(rows);
  return (
    <>
      {[...new Set(rows.map(titleOf))].sort().map((title) => {
        const own = rows.filter((row) => titleOf(row) === title);
        const money = (value: number) => format(value, own[0]?.currency);
        const columns = months.map((month) => {
          const value = own.reduce(
            (sum, row) => sum + (month.toISOString().startsWith(row.month) ? row.total : 0),
            0,
          );
          const name = (options: Intl.DateTimeFormatOptions) =>
            month.toLocaleDateString("en", { ...options, timeZone: "UTC" });
          return {
            value,
            label: name({ month: "short" }),
            short: value ? value.toLocaleString("en", { notation: "compact" }) : "",
            text: `${name({ month: "long", year: "numeric" })}: ${money(value)}`,
          };
        });
        return (
          <Panel
            key={title}
            title={title}
            aside={<span class="fine">{money(own.reduce((sum, row) => sum + row.total, 0))} in all</span>}
          >
            <Columns label={title} columns={columns} />
          </Panel>
        );
      })}
    </>
  );
}

/** From the first month with spend to the last, with no gaps, so that every chart has the same axis. */
function monthsOf(rows: Row[]): Date[] {
  const numbers = rows.map(({ month }) => Number(month.slice(0, 4)) * 12 + Number(month.slice(5)) - 1);
  if (!numbers.length) return [];
  const last = Math.max(...numbers);
  const first = Math.min(...numbers, last - FEWEST_MONTHS + 1);
  return Array.from(
    { length: last - first + 1 },
    (_, index) => new Date(Date.UTC(Math.floor(first / 12), (first % 12) + index)),
  );
}

function format(value: number, currency?: string | null): string {
  const known = currency && /^[A-Z]{3}$/.test(currency);
  return value.toLocaleString("en", known ? { style: "currency", currency } : { maximumFractionDigits: 2 });
}
