import { humanize } from "../../text/humanize.js";
import { post } from "../lib/api.js";
import { useFlows } from "../lib/flows.js";
import { SETUP, useGet } from "../lib/resource.js";
import { useSession } from "../lib/session.js";
import type { Flow } from "../lib/wire.js";
import { AskFirst } from "../ui/dialog.js";
import { Page, Panel, Status } from "../ui/page.js";
import { Empty, Loaded } from "../ui/states.js";
import { Table } from "../ui/table.js";
import { FileProblems } from "./source.js";

export function FlowsPage() {
  const { admin } = useSession();
  return (
    <Page title="Flows" lead="What can be asked for here.">
      <Loaded from={useFlows()}>
        {({ flows, problems }) => (
          <>
            <FileProblems
              title="A file has mistakes, and is not in use. Its last good version is, if it had one."
              problems={problems}
            />
            {!flows.length && (
              <Empty icon="flows" title="No flows yet">
                <p>
                  Put a YAML file in the flows folder, or run <code>countersign init</code> for a start.
                </p>
              </Empty>
            )}
            <ul class="tiles bare">
              {flows.map(({ name, description, tags }) => (
                <li key={name}>
                  <a class="panel tile stack tight" href={`/flows/${name}`}>
                    <div class="row spread">
                      <h2>{humanize(name)}</h2>
                      <span class="row">
                        {tags.map((tag) => (
                          <Status key={tag} status={tag} tone="neutral" />
                        ))}
                      </span>
                    </div>
                    <p class="muted">{description}</p>
                  </a>
                </li>
              ))}
            </ul>
          </>
        )}
      </Loaded>
      {admin && <Deleted />}
    </Page>
  );
}

function Deleted() {
  const flows = useGet<{ flows: Flow[] }>("/api/flows?deleted=true", { live: SETUP }).data?.flows.filter(
    (flow) => flow.deleted,
  );
  if (!flows?.length) return null;
  return (
    <Panel title="Deleted flows">
      <Table
        label="Deleted flows"
        rows={flows}
        rowKey={(flow) => flow.name}
        columns={{ Flow: (flow) => humanize(flow.name), Description: (flow) => flow.description }}
        actions={({ name }) => (
          <AskFirst
            text="Restore"
            title={`Restore ${humanize(name)}?`}
            verb="Restore the flow"
            action={() => post(`/api/flows/${name}/restore`)}
          >
            <p>People can ask for it again at once.</p>
          </AskFirst>
        )}
      />
    </Panel>
  );
}
