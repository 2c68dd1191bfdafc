import { useEffect, useErrorBoundary } from "preact/hooks";
import { ChatPage } from "./chat/chat-page.js";
import { InboxPage } from "./inbox/inbox-page.js";
import { signedOut } from "./lib/api.js";
import { SETUP, useLoad } from "./lib/resource.js";
import { usePath } from "./lib/router.js";
import { loadSession, session } from "./lib/session.js";
import { useStore } from "./lib/store.js";
import { Shell } from "./shell/shell.js";
import { SignIn } from "./shell/sign-in.js";
import { Button } from "./ui/button.js";
import { lazy } from "./ui/lazy.js";
import { useTitle } from "./ui/page.js";
import { Empty, Failed, Loading } from "./ui/states.js";

const RequestPage = lazy(async () => (await import("./tickets/request-page.js")).RequestPage);
const RunsPage = lazy(async () => (await import("./runs/runs-page.js")).RunsPage);
const RunPage = lazy(async () => (await import("./runs/run-page.js")).RunPage);
const FlowsPage = lazy(async () => (await import("./flows/flows-page.js")).FlowsPage);
const FlowPage = lazy(async () => (await import("./flows/flow-page.js")).FlowPage);
const InsightPage = lazy(async () => (await import("./admin/insight-page.js")).InsightPage);
const AdminPage = lazy(async () => (await import("./admin/admin-page.js")).AdminPage);

export function App() {
  const [section = "", id] = usePath();
  const signingIn = section === "sign-in";
  const out = useStore(signedOut);
  const who = useStore(session);
  // Live, because the directory may change who is an admin and whom the switch offers.
  const start = useLoad(signingIn ? null : "session", loadSession, { live: SETUP });
  // Signing in happens in whichever tab the link opens.
  useEffect(() => {
    if (!out) return;
    addEventListener("focus", start.reload);
    return () => removeEventListener("focus", start.reload);
  }, [out, start.reload]);

  if (signingIn || out) return <SignIn />;
  if (!who)
    return <main>{start.error ? <Failed error={start.error} retry={start.reload} /> : <Loading />}</main>;
  return (
    <Shell section={section}>
      <Route key={`${who.id}/${section}/${id}`} section={section} id={id} />
    </Shell>
  );
}

function Route({ section, id }: { section: string; id?: string }) {
  const [crash] = useErrorBoundary(console.error);
  if (crash) {
    return (
      <Empty icon="alert" title="This page could not be shown">
        <p>Nothing that you sent is lost.</p>
        <Button onClick={() => location.reload()}>Reload</Button>
      </Empty>
    );
  }
  switch (section) {
    case "":
      return <ChatPage />;
    case "inbox":
      return <InboxPage />;
    case "requests":
      return id ? <RequestPage id={id} /> : <NotFound />;
    case "runs":
      return id ? <RunPage id={id} /> : <RunsPage />;
    case "flows":
      return id ? <FlowPage name={id} /> : <FlowsPage />;
    case "insight":
      return <InsightPage />;
    case "admin":
      return <AdminPage tab={id} />;
    default:
      return <NotFound />;
  }
}

function NotFound() {
  useTitle("Not found");
  return (
    <Empty icon="search" title="There is no such page">
      <a class="button" href="/">
        Go to the chat
      </a>
    </Empty>
  );
}
