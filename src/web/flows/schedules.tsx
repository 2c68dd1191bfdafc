import { useState } from "preact/hooks";
import { formatFields } from "../../approvals/format.js";
import { send } from "../lib/api.js";
import { READER_ZONE } from "../lib/format.js";
import { usePeople } from "../lib/people.js";
import { useAction, useGet } from "../lib/resource.js";
import type { Flow, Schedule } from "../lib/wire.js";
import { LongText } from "../tickets/values.js";
import { Button } from "../ui/button.js";
import { AskFirst } from "../ui/dialog.js";
import { Fact, Panel, Status } from "../ui/page.js";
import { Empty, Loaded, Notice, Problem } from "../ui/states.js";
import { Time } from "../ui/time.js";
import { cronInWords } from "./cron.js";
import { ScheduleEditor } from "./schedule-editor.js";

export function Schedules({ flow }: { flow: Flow }) {
  const list = useGet<{ schedules: Schedule[] }>(`/api/schedules?flow=${flow.name}`, { live: true });
  const [editing, setEditing] = useState<Schedule | "new">();
  const close = () => {
    setEditing(undefined);
    list.reload();
  };
  const add = (
    <Button icon="plus" onClick={() => setEditing("new")}>
      New schedule
    </Button>
  );
  return (
    <>
      <Loaded from={list}>
        {({ schedules }) =>
          schedules.length ? (
            <>
              <div class="columns">
                {schedules.map((schedule) => (
                  <Entry
                    key={schedule.id}
                    flow={flow}
                    schedule={schedule}
                    onEdit={() => setEditing(schedule)}
                    onChange={list.reload}
                  />
                ))}
              </div>
              <div>{add}</div>
            </>
          ) : (
            <Empty icon="clock" title="No schedules">
              <p>A schedule makes this request by itself, at set times. It needs the same approvals.</p>
              {add}
            </Empty>
          )
        }
      </Loaded>
      {editing && (
        <ScheduleEditor flow={flow} schedule={editing === "new" ? undefined : editing} onClose={close} />
      )}
    </>
  );
}

interface EntryProps {
  flow: Flow;
  schedule: Schedule;
  onEdit(): void;
  onChange(): void;
}

function Entry({ flow, schedule, onEdit, onChange }: EntryProps) {
  const { nameOf } = usePeople();
  const { paused, last_at, last_run_id, last_error } = schedule;
  const path = `/api/schedules/${encodeURIComponent(schedule.id)}`;
  const { run, busy, error } = useAction();
  const toggle = () => run(() => send("PATCH", path, { body: { paused: !paused } }).then(onChange));
  return (
    <Panel
      title={cronInWords(schedule.cron) ?? <code>{schedule.cron}</code>}
      aside={<Status status={paused ? "paused" : "active"} tone={paused ? "neutral" : "good"} />}
    >
      <dl class="facts">
        <Fact label="Time zone">{schedule.timezone}</Fact>
        <Fact label="In the name of">{nameOf(schedule.run_as)}</Fact>
        {formatFields(schedule.inputs, flow.inputs, READER_ZONE).map(({ name, label, value }) => (
          <Fact key={name} label={label}>
            <LongText text={value} />
          </Fact>
        ))}
        {last_at && (
          <Fact label="Last time">
            <Time at={last_at} exact /> {last_run_id && <a href={`/runs/${last_run_id}`}>See the run</a>}
          </Fact>
        )}
        {schedule.next_times.length > 0 && (
          <Fact label="Next, your time">
            <ul class="bare">
              {schedule.next_times.map((at) => (
                <li key={at}>
                  <Time at={at} exact />
                </li>
              ))}
            </ul>
          </Fact>
        )}
      </dl>
      {last_error && (
        <Notice tone="bad" icon="alert">
          The last time started no run: {last_error}
        </Notice>
      )}
      <Problem error={error} />
      <div class="row">
        <Button small busy={busy} onClick={toggle}>
          {paused ? "Resume" : "Pause"}
        </Button>
        {schedule.source === "file" ? (
          <span class="fine">To change it, edit the flow's file.</span>
        ) : (
          <>
            <Button small onClick={onEdit}>
              Edit
            </Button>
            <AskFirst
              danger
              text="Delete"
              title="Delete this schedule?"
              verb="Delete the schedule"
              action={() => send("DELETE", path)}
            >
              <p>Runs that it has already started go on.</p>
            </AskFirst>
          </>
        )}
      </div>
    </Panel>
  );
}
