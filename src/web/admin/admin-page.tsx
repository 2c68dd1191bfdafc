import { Page, Tabs } from "../ui/page.js";
import { AdminOnly } from "./admin-only.js";
import { Audit } from "./audit.js";
import { HealthTab, Secrets } from "./health.js";
import { Ledgers } from "./ledgers.js";
import { PeopleTab } from "./people.js";
import { Tokens } from "./tokens.js";

const TABS = {
  health: "Health",
  people: "People",
  tokens: "Tokens",
  secrets: "Secrets",
  ledgers: "Ledgers",
  audit: "Audit log",
};
const VIEWS = {
  health: HealthTab,
  people: PeopleTab,
  tokens: Tokens,
  secrets: Secrets,
  ledgers: Ledgers,
  audit: Audit,
};

export function AdminPage({ tab = "" }: { tab?: string }) {
  const current = Object.hasOwn(VIEWS, tab) ? (tab as keyof typeof VIEWS) : "health";
  const View = VIEWS[current];
  return (
    <Page title="Admin">
      <AdminOnly>
        <Tabs tabs={TABS} current={current} href={(to) => `/admin/${to}`} />
        <View />
      </AdminOnly>
    </Page>
  );
}
