import { useState } from "preact/hooks";
import type { SnakeKeys } from "../../http/wire.js";
import type { JsonObject } from "../../json.js";
import type { AuditEvent } from "../../store/types.js";
import { humanize } from "../../text/humanize.js";
import { get } from "../lib/api.js";
import { plain } from "../lib/format.js";
import { usePeople } from "../lib/people.js";
import { usePaged } from "../lib/resource.js";
import { withQuery } from "../lib/router.js";
import { brief } from "../ui/data.js";
import { Download } from "../ui/download.js";
import { Form } from "../ui/form.js";
import { Actor, Panel } from "../ui/page.js";
import { Loaded, Notice } from "../ui/states.js";
import { More, Table } from "../ui/table.js";
import { Time } from "../ui/time.js";

type Entry = SnakeKeys<AuditEvent> & { seq: number };

interface Verdict {
  ok: boolean;
  entries: number;
  head: string;
  problem: string | null;
}

const HEAD = {
  type: "string",
  title: "Head hash kept elsewhere",
  description: "With an earlier head, the check also finds entries cut from the end.",
  default: "",
};

export function Audit() {
  const list = usePaged<Entry>("/api/audit", "entries", { live: true });
  const { nameOf } = usePeople();
  const exports = (
    <div class="row">
      <Download path="/api/audit.csv" name="audit.csv">
        Export CSV
      </Download>
      <Download path="/api/audit.jsonl" name="audit.jsonl">
        Export JSON Lines
      </Download>
    </div>
  );
  return (
    <>
      <Verify />
      <Panel title="Newest first" aside={exports}>
        <Loaded from={list}>
          {(entries) =>
            entries.length ? (
              <Table
                label="Audit log"
                rows={entries}
                rowKey={(entry) => entry.seq}
                columns={{
                  What: ({ type, ticket_id, run_id }) => {
                    const href = ticket_id ? `/requests/${ticket_id}` : run_id && `/runs/${run_id}`;
                    return href ? <a href={href}>{humanize(type)}</a> : humanize(type);
                  },
                  Who: ({ person, channel }) => <Actor name={brief(nameOf(person))} channel={channel} />,
                  When: ({ at }) => <Time at={at} exact />,
                  Flow: ({ flow }) => flow && humanize(flow),
                  Detail: ({ detail }) => detail && <span class="fine clamp">{detailOf(detail)}</span>,
                }}
              />
            ) : (
              <p class="muted">Empty so far. Every request, decision and refusal will be listed.</p>
            )
          }
        </Loaded>
        <More list={list} />
      </Panel>
    </>
  );
}

function detailOf(detail: JsonObject): string {
  return Object.entries(detail)
    .map(([name, value]) => `${name}: ${brief(value)}`)
    .join(", ");
}

function Verify() {
  const [verdict, setVerdict] = useState<Verdict>();
  const verify = async ({ head }: JsonObject) => {
    setVerdict(undefined);
    setVerdict(await get(withQuery("/api/audit/verify", { head: plain(head) })));
  };
  return (
    <Panel title="Check the chain">
      <Form fields={{ head: HEAD }} verb="Verify" onSubmit={verify} />
      {verdict?.ok && (
        <Notice tone="good">
          <span>
            The log is intact. Entries checked: {verdict.entries.toLocaleString()}. Keep this head somewhere
            else: <code class="issued">{verdict.head}</code>
          </span>
        </Notice>
      )}
      {verdict?.ok === false && (
        <Notice tone="bad" icon="alert">
          The log does not check out. {verdict.problem}
        </Notice>
      )}
    </Panel>
  );
}
