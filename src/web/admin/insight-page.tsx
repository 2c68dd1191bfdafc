import { useMemo } from "preact/hooks";
import { namesOn } from "../../approvals/format.js";
import { counted, humanize } from "../../text/humanize.js";
import { duration } from "../lib/format.js";
import { usePeople } from "../lib/people.js";
import { useGet } from "../lib/resource.js";
import { useQuery } from "../lib/router.js";
import type { Insight } from "../lib/wire.js";
import { Bars } from "../ui/charts.js";
import { Filter, Page, Panel } from "../ui/page.js";
import { Empty, Loaded } from "../ui/states.js";
import { Time } from "../ui/time.js";
import { AdminOnly } from "./admin-only.js";
import { Spend } from "./spend.js";

type Figures = Insight["total"] & { label: string };

const DAY_MS = 86_400_000;
const MOST_BARS = 12;
/** These figures read every decided ticket, so they are not worked out again for each change. */
const POLL_MS = 60_000;

const percent = (rate: number | null) => (rate === null ? "–" : `${Math.round(rate * 100)}%`);
const time = (ms: number | null) => (ms === null ? "–" : duration(ms));

export function InsightPage() {
  const [days, setDays] = useQuery("days");
  return (
    <Page
      title="Insight"
      lead="How quickly people decide, and what was spent."
      actions={
        <Filter
          label="Period"
          all="Last year"
          value={days}
          options={["90", "30", "7"]}
          name={(n) => `Last ${n} days`}
          onChange={setDays}
        />
      }
    >
      <AdminOnly>
        <Period days={Number(days) || 365} />
      </AdminOnly>
    </Page>
  );
}

function Period({ days }: { days: number }) {
  const since = useMemo(() => Date.now() - days * DAY_MS, [days]);
  return (
    <Loaded from={useGet<Insight>(`/api/insight?since=${since}`, { pollMs: POLL_MS })}>
      {(insight) => <Report insight={insight} />}
    </Loaded>
  );
}

function Report({ insight }: { insight: Insight }) {
  const { total, open_tickets, spend } = insight;
  const flows = insight.by_flow.map((row) => ({ ...row, label: humanize(row.flow) }));
  const approvers = insight.by_approver.map((row) => ({ ...row, label: row.name }));
  if (!flows.length && !open_tickets && !spend.length) {
    return (
      <Empty icon="insight" title="Nothing to show yet">
        <p>The charts appear with the first request in this period.</p>
      </Empty>
    );
  }
  const headline = {
    "Waiting now": open_tickets.toLocaleString(),
    Decided: total.decided.toLocaleString(),
    "Approval rate": percent(total.approval_rate),
    "Median wait": time(total.median_ms),
  };
  return (
    <>
      <dl class="figures">
        {Object.entries(headline).map(([label, value]) => (
          <div key={label} class="panel">
            <dt class="fine">{label}</dt>
            <dd>{value}</dd>
          </div>
        ))}
      </dl>
      <div class="columns even">
        <Speed title="Time to decision, by flow" rows={flows} />
        <Speed title="Time to decision, by approver" rows={approvers} />
        <Rate rows={flows} />
        <Oldest tickets={insight.oldest_waiting} />
        <Spend rows={spend} />
      </div>
      <p class="fine">
        Worked out <Time at={insight.as_of} />.
      </p>
    </>
  );
}

const NO_DECISIONS = <p class="muted">No decisions in this period.</p>;

function Speed({ title, rows }: { title: string; rows: Figures[] }) {
  const slowest = rows
    .filter((row) => row.p90_ms !== null)
    .toSorted((a, b) => Number(b.p90_ms) - Number(a.p90_ms));
  const bars = slowest.slice(0, MOST_BARS).map(({ label, median_ms, p90_ms }) => ({
    label,
    text: `median ${time(median_ms)} · 90% within ${time(p90_ms)}`,
    ends: [median_ms ?? 0, p90_ms ?? 0],
  }));
  return (
    <Panel
      title={title}
      aside={slowest.length > MOST_BARS && <span class="fine">The {MOST_BARS} slowest</span>}
    >
      {bars.length ? <Bars series={{ main: "Median", pale: "90th percentile" }} bars={bars} /> : NO_DECISIONS}
    </Panel>
  );
}

function Rate({ rows }: { rows: Figures[] }) {
  const bars = rows.map(({ label, approved, rejected, expired, decided, approval_rate }) => ({
    label,
    text: `${percent(approval_rate)} of ${counted(decided, "decision")}${expired ? ` · ${expired} expired` : ""}`,
    ends: [approved, approved + rejected, approved + rejected + expired].map(
      (end) => end / (approved + rejected + expired || 1),
    ),
  }));
  return (
    <Panel title="Approval rate">
      {bars.length ? (
        <Bars series={{ good: "Approved", bad: "Rejected", rest: "Expired" }} bars={bars} />
      ) : (
        NO_DECISIONS
      )}
    </Panel>
  );
}

function Oldest({ tickets }: { tickets: Insight["oldest_waiting"] }) {
  const { nameOf, names } = usePeople();
  const bars = tickets.map(({ ticket_id, title, requester, waiting_on, created_at }) => {
    const age = Math.max(Date.now() - created_at, 0);
    const awaited = namesOn({ names }, waiting_on, "or");
    return {
      label: `${title} from ${nameOf(requester)}`,
      href: `/requests/${ticket_id}`,
      text: `${duration(age)} with ${awaited}`,
      ends: [age],
    };
  });
  return (
    <Panel title="Oldest waiting">
      {bars.length ? <Bars series={{ main: "" }} bars={bars} /> : <p class="muted">Nothing is waiting.</p>}
    </Panel>
  );
}
