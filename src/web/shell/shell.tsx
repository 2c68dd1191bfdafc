import type { ComponentChildren } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { get } from "../lib/api.js";
import { connected, followEvents } from "../lib/live.js";
import { useLoad } from "../lib/resource.js";
import { useSession } from "../lib/session.js";
import { useStore } from "../lib/store.js";
import type { TicketPage } from "../lib/wire.js";
import { Icon, type IconName } from "../ui/icon.js";
import { Account } from "./account.js";
import { Brand } from "./brand.js";

const SECTIONS: { path: string; label: string; icon: IconName; admin?: boolean }[] = [
  { path: "", label: "Chat", icon: "chat" },
  { path: "inbox", label: "Inbox", icon: "inbox" },
  { path: "runs", label: "Runs", icon: "runs" },
  { path: "flows", label: "Flows", icon: "flows" },
  { path: "insight", label: "Insight", icon: "insight", admin: true },
  { path: "admin", label: "Admin", icon: "admin", admin: true },
];

export function Shell({ section, children }: { section: string; children: ComponentChildren }) {
  const { id, admin, local } = useSession();
  const online = useStore(connected);
  const main = useRef<HTMLElement>(null);
  useEffect(followEvents, [id]);

  return (
    <>
      <header class="top">
        <a class="button skip" href="#main">
          Skip to the page
        </a>
        <Brand />
        <nav class="nav" aria-label="Main">
          {SECTIONS.filter((item) => admin || local || !item.admin).map(({ path, label, icon }) => (
            <a
              key={path}
              href={`/${path}`}
              aria-current={path === section ? "page" : undefined}
              onClick={() => main.current?.focus({ preventScroll: true })}
            >
              <Icon name={icon} />
              {label}
              {path === "inbox" && <Tally />}
            </a>
          ))}
        </nav>
        <Account />
      </header>
      <main id="main" tabIndex={-1} ref={main}>
        {!online && (
          <p class="offline badge waiting" role="status">
            Connection lost. Reconnecting…
          </p>
        )}
        {children}
      </main>
    </>
  );
}

/** Counting a huge inbox would cost more than showing it, so this stops at one short page. */
function Tally() {
  const { inboxOf, local } = useSession();
  const load = () => get<TicketPage>("/api/tickets?limit=9", local ? inboxOf : undefined);
  const { data } = useLoad(inboxOf, load, { live: true });
  if (!data?.tickets.length) return null;
  return (
    <span class="tally">
      {data.tickets.length}
      {data.next && "+"}
      <span class="unseen"> waiting</span>
    </span>
  );
}
