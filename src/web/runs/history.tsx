import { useState } from "preact/hooks";
import type { JsonObject } from "../../json.js";
import { humanize } from "../../text/humanize.js";
import { post } from "../lib/api.js";
import { plain } from "../lib/format.js";
import { useGet } from "../lib/resource.js";
import { navigate } from "../lib/router.js";
import { useSession } from "../lib/session.js";
import type { Run, RunEvent } from "../lib/wire.js";
import { Button } from "../ui/button.js";
import { schemaOf } from "../ui/controls.js";
import { Data } from "../ui/data.js";
import { Dialog } from "../ui/dialog.js";
import { Disclosures } from "../ui/disclosure.js";
import { Form } from "../ui/form.js";
import { Panel } from "../ui/page.js";
import { Loaded } from "../ui/states.js";

export function History({ run, live }: { run: Run; live: string }) {
  const { admin } = useSession();
  const history = useGet<{ events: RunEvent[] }>(`/api/runs/${run.run_id}/events`, { live });
  const [forkAt, setForkAt] = useState<RunEvent>();
  const detail = (event: RunEvent) => {
    const { index, type, at, ...rest } = event;
    return (
      <>
        <Data title={`Event ${index + 1}`} value={rest} />
        {admin && !run.parent_run_id && type !== "run_ended" && (
          <div>
            <Button small onClick={() => setForkAt(event)}>
              Fork from here
            </Button>
          </div>
        )}
      </>
    );
  };
  return (
    <Panel title="History">
      <Loaded from={history}>
        {({ events }) => (
          <Disclosures items={events} itemKey={(event) => event.index} summary={summary} detail={detail} />
        )}
      </Loaded>
      {forkAt && <Fork run={run} after={forkAt} onClose={() => setForkAt(undefined)} />}
    </Panel>
  );
}

function summary(event: RunEvent) {
  return (
    <>
      <span class="grow">
        {humanize(event.type)} <span class="fine">{"step" in event && event.step}</span>
      </span>
      <span class="fine">{new Date(event.at).toLocaleTimeString()}</span>
    </>
  );
}

function Fork({ run, after, onClose }: { run: Run; after: RunEvent; onClose(): void }) {
  const fields = Object.fromEntries(
    Object.entries(run.inputs).map(([name, value]) => [name, schemaOf(value)]),
  );
  const fork = async (values: JsonObject) => {
    const changed = Object.entries(values).filter(
      ([name, value]) => plain(value) !== plain(run.inputs[name]),
    );
    const inputs = changed.length ? Object.fromEntries(changed) : undefined;
    const made = await post<Run>(`/api/runs/${run.run_id}/fork?wait=2`, { at: after.index + 1, inputs });
    navigate(`/runs/${made.run_id}`);
  };
  return (
    <Dialog title={`Fork after event ${after.index + 1}`} onClose={onClose}>
      <p class="muted">
        A new run goes on from this point, and this one stays as it is. Whatever had yet to happen needs a new
        approval.
      </p>
      <Form fields={fields} values={run.inputs} verb="Fork" onSubmit={fork} onCancel={onClose} />
    </Dialog>
  );
}
