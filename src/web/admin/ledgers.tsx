import { formatMoney, isMoney } from "../../approvals/format.js";
import type { SnakeKeys } from "../../http/wire.js";
import type { LedgerEntry } from "../../store/types.js";
import { humanize } from "../../text/humanize.js";
import { usePeople } from "../lib/people.js";
import { useGet, usePaged } from "../lib/resource.js";
import { useQuery } from "../lib/router.js";
import { brief } from "../ui/data.js";
import { Download } from "../ui/download.js";
import { Filter } from "../ui/page.js";
import { Empty, Loaded } from "../ui/states.js";
import { More, Table } from "../ui/table.js";
import { Time } from "../ui/time.js";

type Entry = SnakeKeys<LedgerEntry>;

/** The export has them all. */
const MOST_COLUMNS = 6;

export function Ledgers() {
  const [chosen, choose] = useQuery("ledger");
  return (
    <Loaded from={useGet<{ ledgers: string[] }>("/api/ledgers", { live: true })}>
      {({ ledgers }) => {
        const name = ledgers.includes(chosen) ? chosen : ledgers[0];
        if (!name) {
          return (
            <Empty icon="runs" title="Nothing has been recorded yet">
              <p>A flow's ledger appears here with its first entry.</p>
            </Empty>
          );
        }
        const path = `/api/ledgers/${encodeURIComponent(name)}`;
        return (
          <>
            <div class="row spread">
              <Filter label="Ledger" value={name} options={ledgers} onChange={choose} />
              <Download path={`${path}.csv`} name={`${name}.csv`}>
                Export CSV
              </Download>
            </div>
            <Entries path={path} />
          </>
        );
      }}
    </Loaded>
  );
}

function Entries({ path }: { path: string }) {
  const list = usePaged<Entry>(`${path}?order=newest`, "entries", { live: true });
  const { nameOf } = usePeople();
  const names = [...new Set(list.data?.flatMap(({ entry }) => Object.keys(entry)))].slice(0, MOST_COLUMNS);
  const own = {
    Recorded: ({ at, run_id }: Entry) => (
      <a href={`/runs/${run_id}`}>
        <Time at={at} exact />
      </a>
    ),
    Requester: ({ requester }: Entry) => nameOf(requester),
  };
  const recorded = names.map((name) => [
    humanize(name) in own ? `entry.${name}` : humanize(name),
    ({ entry }: Entry) =>
      isMoney(name, undefined, entry)
        ? formatMoney(Number(entry[name]), entry.currency)
        : brief(entry[name]) || undefined,
  ]);
  return (
    <Loaded from={list}>
      {(entries) => (
        <>
          <div class="panel">
            <Table
              label="Ledger entries"
              rows={entries}
              rowKey={(entry) => entry.id}
              columns={{ ...own, ...Object.fromEntries(recorded) }}
            />
          </div>
          <More list={list} />
        </>
      )}
    </Loaded>
  );
}
