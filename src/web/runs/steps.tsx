import { counted } from "../../text/humanize.js";
import { duration } from "../lib/format.js";
import type { Step } from "../lib/wire.js";
import { Data } from "../ui/data.js";
import { Disclosures } from "../ui/disclosure.js";
import { Fact, Panel, Status } from "../ui/page.js";
import { Time } from "../ui/time.js";

export function Steps({ steps }: { steps: Step[] }) {
  return (
    <Panel title="Steps">
      <Disclosures
        items={steps}
        itemKey={(step) => step.path}
        summary={summary}
        detail={detail}
        startsOpen={(step) => step.status === "failed"}
      />
    </Panel>
  );
}

function summary({ path, kind, status, attempts, started_at, ended_at }: Step) {
  const notes = [
    attempts > 1 && counted(attempts, "attempt"),
    started_at && ended_at && duration(ended_at - started_at),
  ];
  return (
    <>
      <span class="grow">
        <span class="strong">{path}</span> <span class="fine">{kind}</span>
      </span>
      <span class="fine">{notes.filter(Boolean).join(" · ")}</span>
      <Status status={status} />
    </>
  );
}

function detail(step: Step) {
  const times = { Started: step.started_at, Ended: step.ended_at, "Goes on": step.wake_at };
  return (
    <>
      <dl class="facts">
        <Fact label="Attempts">{step.attempts}</Fact>
        {Object.entries(times).map(
          ([label, at]) =>
            at && (
              <Fact key={label} label={label}>
                <Time at={at} exact />
              </Fact>
            ),
        )}
      </dl>
      {step.ticket_id && <a href={`/requests/${step.ticket_id}`}>Open its ticket</a>}
      {step.child_run_id && <a href={`/runs/${step.child_run_id}`}>Open the child run</a>}
      <Data title="Error" value={step.error && `${step.error.code}: ${step.error.message}`} />
      <Data title="Input" value={step.input} />
      <Data title="Output" value={step.output} />
    </>
  );
}
