import { humanize } from "../../text/humanize.js";
import { useFlows } from "../lib/flows.js";
import { duration } from "../lib/format.js";
import { usePeople } from "../lib/people.js";
import { usePaged } from "../lib/resource.js";
import { useQuery, withQuery } from "../lib/router.js";
import { useSession } from "../lib/session.js";
import type { RunRow } from "../lib/wire.js";
import { Actor, Filter, Page, Status } from "../ui/page.js";
import { Empty, Loaded, NoMatch } from "../ui/states.js";
import { More, Table } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { hasEnded, STATUSES, statusName } from "./status.js";

export function RunsPage() {
  const { admin } = useSession();
  const [flow, setFlow] = useQuery("flow");
  const [status, setStatus] = useQuery("status");
  const [requester, setRequester] = useQuery("requester");
  const list = usePaged<RunRow>(withQuery("/api/runs?limit=25", { flow, status, requester }), "runs", {
    live: true,
  });
  const flows = useFlows().data?.flows ?? [];
  const people = usePeople();
  const ids = people.data?.people.map((person) => person.id) ?? [];

  return (
    <Page title="Runs" lead={admin ? "Everyone's requests, newest first." : "Your requests, newest first."}>
      <search class="row filters">
        <Filter
          label="Flow"
          all="All flows"
          value={flow}
          options={flows.map((each) => each.name)}
          onChange={setFlow}
        />
        <Filter
          label="Status"
          all="Any status"
          value={status}
          options={STATUSES}
          name={statusName}
          onChange={setStatus}
        />
        {admin && ids.length > 0 && (
          <Filter
            label="Requester"
            all="Everyone"
            value={requester}
            options={ids}
            name={people.nameOf}
            onChange={setRequester}
          />
        )}
      </search>
      <Loaded from={list}>
        {(runs) =>
          runs.length ? (
            <div class="panel">
              <Table
                label="Runs"
                rows={runs}
                rowKey={(run) => run.run_id}
                columns={{
                  Request: (run) => (
                    <div>
                      <a href={`/runs/${run.run_id}`}>{humanize(run.flow)}</a>
                      <p class="fine clamp literal">{run.summary}</p>
                    </div>
                  ),
                  Status: (run) => <Status status={run.status} name={statusName} />,
                  Requester: (run) => <Actor name={run.requester_name} channel={run.channel} />,
                  Started: (run) => <Time at={run.created_at} />,
                  Took: (run) => hasEnded(run) && duration(run.updated_at - run.created_at),
                }}
              />
            </div>
          ) : flow || status || requester ? (
            <NoMatch all="/runs" />
          ) : (
            <Empty icon="runs" title="No runs yet">
              <a class="button" href="/">
                Make a request
              </a>
            </Empty>
          )
        }
      </Loaded>
      <More list={list} />
    </Page>
  );
}
