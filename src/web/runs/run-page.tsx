import { formatFields } from "../../approvals/format.js";
import type { Fields } from "../../flow/types.js";
import { humanize } from "../../text/humanize.js";
import { get } from "../lib/api.js";
import { useFlows } from "../lib/flows.js";
import { duration, READER_ZONE } from "../lib/format.js";
import { useLoad } from "../lib/resource.js";
import type { Run, Step } from "../lib/wire.js";
import { Attachments } from "../tickets/attachments.js";
import { Values } from "../tickets/values.js";
import { asObject } from "../ui/controls.js";
import { Data } from "../ui/data.js";
import { Diagram } from "../ui/diagram.js";
import { Actor, Fact, Page, Panel, Status } from "../ui/page.js";
import { Loaded, Notice } from "../ui/states.js";
import { Time } from "../ui/time.js";
import { History } from "./history.js";
import { RunControls } from "./run-controls.js";
import { hasEnded, statusName } from "./status.js";
import { Steps } from "./steps.js";

const MOST_NAMED = 30;

interface Detail {
  run: Run;
  steps: Step[];
  /** Changes are announced under the id of the whole request. */
  rootId: string;
}

async function load(id: string): Promise<Detail> {
  const [run, { steps }] = await Promise.all([
    get<Run>(`/api/runs/${id}`),
    get<{ steps: Step[] }>(`/api/runs/${id}/steps`),
  ]);
  let root = run;
  while (root.parent_run_id) root = await get<Run>(`/api/runs/${root.parent_run_id}`);
  return { run, steps, rootId: root.run_id };
}

export function RunPage({ id }: { id: string }) {
  const detail = useLoad(
    id,
    () => load(id),
    (now) => ({ live: now?.rootId }),
  );
  return <Loaded from={detail}>{(data) => <RunDetail {...data} />}</Loaded>;
}

function RunDetail({ run, steps, rootId }: Detail) {
  const ticketId = run.ticket_id ?? steps.findLast((step) => step.ticket_id)?.ticket_id;
  const flow = useFlows().data?.flows.find(({ name }) => name === run.flow);
  const said = run.result ?? run.reply;
  return (
    <Page
      title={`${humanize(run.flow)} run`}
      back={{ href: "/runs", label: "Runs" }}
      actions={<RunControls run={run} />}
    >
      {run.status === "failed" && run.error && (
        <Notice tone="bad" icon="alert">
          <span>
            {run.error.step ? `Failed at ${run.error.step}: ` : "Failed: "}
            {run.error.message} <code>{run.error.code}</code>
          </span>
        </Notice>
      )}
      <div class="columns">
        <div class="stack">
          <Panel title="Summary" aside={<Status status={run.status} name={statusName} />}>
            <dl class="facts">
              <Fact label="Flow">
                <a href={`/flows/${run.flow}`}>{humanize(run.flow)}</a>
              </Fact>
              <Fact label="Requester">
                <Actor name={run.requester_name} channel={run.channel} />
              </Fact>
              <Fact label="Started">
                <Time at={run.created_at} exact />
              </Fact>
              {hasEnded(run) && <Fact label="Took">{duration(run.updated_at - run.created_at)}</Fact>}
              {run.wake_at && (
                <Fact label="Next timer">
                  <Time at={run.wake_at} exact />
                </Fact>
              )}
              {ticketId && (
                <Fact label="Request">
                  <a href={`/requests/${ticketId}`}>
                    {run.ticket_id ? "See who it waits for" : "See the decisions"}
                  </a>
                </Fact>
              )}
              <RunLink label="Part of" id={run.parent_run_id} text="The parent run" />
              <RunLink label="Forked from" id={run.fork_of} text="The original run" />
              {said && (
                <Fact label="Result">
                  <span class="literal">{said}</span>
                </Fact>
              )}
              <Fact label="Id">
                <code>{run.run_id}</code>
              </Fact>
            </dl>
            <Attachments files={run.attachments} runId={run.run_id} />
            <Named title="Inputs" values={run.inputs} fields={flow?.inputs} />
            <Named title="Outputs" values={run.outputs} />
          </Panel>
          <Steps steps={steps} />
        </div>
        <div class="stack">
          <Diagram
            path={`/api/runs/${run.run_id}/diagram`}
            alt="The run's steps and how far each has got, as also listed under Steps"
            live={rootId}
          />
          <History run={run} live={rootId} />
        </div>
      </div>
    </Page>
  );
}

/** As a card shows them. Each step, and the history, has the JSON. */
function Named({ title, values, fields }: { title: string; values: unknown; fields?: Fields }) {
  const named = asObject(values);
  const count = Object.keys(named ?? {}).length;
  if (!named || !count || count > MOST_NAMED) return <Data title={title} value={values} />;
  return (
    <div class="stack tight">
      <h3>{title}</h3>
      <Values fields={formatFields(named, fields, READER_ZONE)} />
    </div>
  );
}

function RunLink({ label, id, text }: { label: string; id: string | null; text: string }) {
  if (!id) return null;
  return (
    <Fact label={label}>
      <a href={`/runs/${id}`}>{text}</a>
    </Fact>
  );
}
