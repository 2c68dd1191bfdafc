import { counted, humanize } from "../../text/humanize.js";
import { FileProblems } from "../flows/source.js";
import { usePeople } from "../lib/people.js";
import { useGet } from "../lib/resource.js";
import type { Health } from "../lib/wire.js";
import { Panel, Status } from "../ui/page.js";
import { Empty, Loaded, Notice } from "../ui/states.js";
import { Table } from "../ui/table.js";
import { Time } from "../ui/time.js";

const POLL_MS = 5000;

export function HealthTab() {
  const { nameOf } = usePeople();
  return (
    <Loaded from={useGet<Health>("/api/health", { live: true, pollMs: POLL_MS })}>
      {({ channels, undelivered, jobs, open_tickets, people_problem, file_problems }) => (
        <>
          <PeopleProblem problem={people_problem} />
          <FileProblems
            title="Some files need mending."
            problems={file_problems.map((message) => ({ message }))}
          />
          <div class="row">
            <span class="grow muted">{counted(open_tickets, "open ticket")}</span>
            <a class="button small" href="/runs?status=waiting">
              Waiting runs
            </a>
            <a class="button small" href="/runs?status=failed">
              Failed runs
            </a>
          </div>
          <Panel title="Channels">
            {channels.length ? (
              <Table
                label="Channels"
                rows={channels}
                rowKey={(channel) => channel.name}
                columns={{
                  Channel: (channel) => humanize(channel.name),
                  State: ({ connected }) => (
                    <Status
                      status={connected ? "connected" : "not connected"}
                      tone={connected ? "good" : "bad"}
                    />
                  ),
                  Detail: (channel) => channel.detail,
                }}
              />
            ) : (
              <p class="muted">
                No chat is connected, so approvers use the web inbox. Set <code>TELEGRAM_API_KEY</code> or{" "}
                <code>SLACK_BOT_TOKEN</code> to add one.
              </p>
            )}
          </Panel>
          <Panel title="Undelivered cards">
            {undelivered.length ? (
              <Table
                label="Undelivered cards"
                rows={undelivered}
                rowKey={(copy) => `${copy.ticket_id}:${copy.channel}:${copy.person}`}
                columns={{
                  For: ({ ticket_id, person }) => (
                    <a href={`/requests/${ticket_id}`}>{person ? nameOf(person) : "The approvals chat"}</a>
                  ),
                  Channel: (copy) => humanize(copy.channel),
                  State: ({ gave_up }) => (
                    <Status
                      status={gave_up ? "gave up" : "still trying"}
                      tone={gave_up ? "bad" : "waiting"}
                    />
                  ),
                  Why: (copy) => copy.error,
                }}
              />
            ) : (
              <p class="muted">None. No card is stuck on its way.</p>
            )}
          </Panel>
          <Panel title="Work that is due">
            {jobs.length ? (
              <Table
                label="Work that is due"
                rows={jobs}
                rowKey={(job) => job.kind}
                columns={{
                  Kind: (job) => job.kind,
                  Due: (job) => job.due.toLocaleString(),
                  Oldest: (job) => <Time at={job.oldest_due_at} />,
                  "Last error": (job) => job.last_error,
                }}
              />
            ) : (
              <p class="muted">None. Timers, effects and messages are all up to date.</p>
            )}
          </Panel>
        </>
      )}
    </Loaded>
  );
}

export function PeopleProblem({ problem }: { problem: string | null }) {
  if (!problem) return null;
  return (
    <Notice tone="waiting" icon="alert">
      The latest edit of the people file was refused, so the last good one is in use. {problem}
    </Notice>
  );
}

export function Secrets() {
  const how = (
    <p class="muted">
      Add or change one on the server, with <code>countersign secret set NAME</code>. No page shows a value.
    </p>
  );
  return (
    <Loaded from={useGet<{ secrets: string[] }>("/api/secrets")}>
      {({ secrets }) =>
        secrets.length ? (
          <Panel title="Secrets">
            {how}
            <ul class="bare stack tight">
              {secrets.map((name) => (
                <li key={name}>
                  <pre>{name}</pre>
                </li>
              ))}
            </ul>
          </Panel>
        ) : (
          <Empty icon="admin" title="No secrets are stored">
            {how}
          </Empty>
        )
      }
    </Loaded>
  );
}
