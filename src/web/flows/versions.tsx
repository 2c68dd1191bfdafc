import { useState } from "preact/hooks";
import { post } from "../lib/api.js";
import { usePeople } from "../lib/people.js";
import { SETUP, useGet } from "../lib/resource.js";
import type { Flow } from "../lib/wire.js";
import { AskFirst } from "../ui/dialog.js";
import { Filter, Panel, Status } from "../ui/page.js";
import { Loaded } from "../ui/states.js";
import { Table } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { Diff } from "./source.js";

interface Version {
  version: number;
  created_at: number;
  by: string | null;
  origin: "file" | "define" | "rollback";
  from: number | null;
  current: boolean;
}

function originOf({ origin, by, from }: Version, nameOf: (id: string) => string): string {
  const how = { file: "Read from its file", define: "Defined", rollback: `Rolled back to version ${from}` }[
    origin
  ];
  return by ? `${how} by ${nameOf(by)}` : how;
}

export function Versions({ flow }: { flow: Flow }) {
  const path = `/api/flows/${flow.name}`;
  const { nameOf } = usePeople();
  return (
    <Loaded from={useGet<{ versions: Version[] }>(`${path}/versions`, { live: SETUP })}>
      {({ versions }) => (
        <>
          <div class="panel">
            <Table
              label="Versions"
              rows={versions}
              rowKey={({ version }) => version}
              columns={{
                Version: ({ version }) => `Version ${version}`,
                Made: (row) => <Time at={row.created_at} exact />,
                How: (row) => originOf(row, nameOf),
              }}
              actions={({ version, current }) =>
                current ? (
                  <Status status="in use" tone="good" />
                ) : (
                  <AskFirst
                    text="Roll back"
                    label={`Roll back to version ${version}`}
                    title={`Roll back to version ${version}?`}
                    verb="Roll back"
                    action={() => post(`${path}/rollback`, { version })}
                  >
                    <p>
                      New requests follow it from now on. Those that are waiting keep the version that they
                      began with.
                    </p>
                    <Changes path={path} from={flow.version} to={version} />
                  </AskFirst>
                )
              }
            />
          </div>
          {versions.length > 1 && (
            <Compare
              key={versions.length}
              path={path}
              versions={versions.map(({ version }) => String(version))}
            />
          )}
        </>
      )}
    </Loaded>
  );
}

function Compare({ path, versions }: { path: string; versions: string[] }) {
  const [to, setTo] = useState(versions[0] ?? "");
  const [from, setFrom] = useState(versions[1] ?? "");
  const name = (version: string) => `Version ${version}`;
  const choice = (
    <div class="row">
      <Filter label="From" value={from} options={versions} name={name} onChange={setFrom} />
      <span class="muted">to</span>
      <Filter label="To" value={to} options={versions} name={name} onChange={setTo} />
    </div>
  );
  return (
    <Panel title="Changes" aside={choice}>
      <Changes path={path} from={Number(from)} to={Number(to)} />
    </Panel>
  );
}

function Changes({ path, from, to }: { path: string; from: number; to: number }) {
  return (
    <Loaded from={useGet<{ diff: string }>(`${path}/diff?from=${from}&to=${to}`)}>
      {({ diff }) => <Diff text={diff} />}
    </Loaded>
  );
}
