import { humanize } from "../../text/humanize.js";
import type { FileProblem } from "../lib/flows.js";
import { SETUP, useGet } from "../lib/resource.js";
import { useQuery, withQuery } from "../lib/router.js";
import { useSession } from "../lib/session.js";
import type { Flow } from "../lib/wire.js";
import { Diagram } from "../ui/diagram.js";
import { Page, Panel, Tabs } from "../ui/page.js";
import { Loaded } from "../ui/states.js";
import { Preview } from "./preview.js";
import { Schedules } from "./schedules.js";
import { FileProblems, Source } from "./source.js";
import { StartForm } from "./start-form.js";
import { Versions } from "./versions.js";

/** An admin gets these too. */
type WholeFlow = Flow & { source?: string; warnings?: FileProblem[] };

const TABS = { "": "Overview", preview: "Who would be asked?" };
const ADMIN_TABS = { ...TABS, source: "Source", versions: "Versions", schedules: "Schedules" };

export function FlowPage({ name }: { name: string }) {
  const { admin } = useSession();
  const [tab] = useQuery("tab");
  const tabs = admin ? ADMIN_TABS : TABS;
  const current = Object.hasOwn(tabs, tab) ? tab : "";
  return (
    <Loaded from={useGet<WholeFlow>(`/api/flows/${name}`, { live: SETUP })}>
      {(flow) => (
        <Page
          title={humanize(flow.name)}
          lead={flow.description}
          back={{ href: "/flows", label: "Flows" }}
          actions={
            <a class="button small" href={withQuery("/runs", { flow: flow.name })}>
              See its runs
            </a>
          }
        >
          <Tabs tabs={tabs} current={current} href={(to) => withQuery(`/flows/${name}`, { tab: to })} />
          <Tab tab={current} flow={flow} />
        </Page>
      )}
    </Loaded>
  );
}

function Tab({ tab, flow }: { tab: string; flow: WholeFlow }) {
  switch (tab) {
    case "preview":
      return <Preview flow={flow} />;
    case "versions":
      return <Versions flow={flow} />;
    case "schedules":
      return <Schedules flow={flow} />;
    case "source":
      return (
        <Panel title={`Version ${flow.version}`}>
          <FileProblems title="It runs, but look at this:" problems={flow.warnings ?? []} />
          <Source>
            <span>{flow.source}</span>
          </Source>
        </Panel>
      );
    default:
      return (
        <div class="columns">
          <Panel title="Make a request">
            <StartForm flow={flow} />
          </Panel>
          <Diagram
            path={`/api/flows/${flow.name}/diagram`}
            alt={`The steps of ${humanize(flow.name)}, in order`}
            live={SETUP}
          />
        </div>
      );
  }
}
