import type { ComponentChildren } from "preact";
import { useEffect } from "preact/hooks";
import { humanize } from "../../text/humanize.js";
import { classes } from "./button.js";
import { Icon } from "./icon.js";
import type { Tone } from "./states.js";

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · Countersign`;
  }, [title]);
}

interface PageProps {
  title: string;
  lead?: ComponentChildren;
  actions?: ComponentChildren;
  back?: { href: string; label: string };
  narrow?: boolean;
  children: ComponentChildren;
}

export function Page({ title, lead, actions, back, narrow, children }: PageProps) {
  useTitle(title);
  return (
    <div class={classes("page", narrow && "narrow")}>
      {back && (
        <a class="back" href={back.href}>
          <Icon name="back" />
          {back.label}
        </a>
      )}
      <header class="page-head">
        <div>
          <h1>{title}</h1>
          {lead && <p class="muted">{lead}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </header>
      {children}
    </div>
  );
}

export function Panel(props: {
  title: ComponentChildren;
  aside?: ComponentChildren;
  children: ComponentChildren;
}) {
  return (
    <section class="panel stack">
      <header class="row spread">
        <h2>{props.title}</h2>
        {props.aside}
      </header>
      {props.children}
    </section>
  );
}

const TONES: Record<string, Tone> = {
  completed: "good",
  approved: "good",
  answered: "good",
  rejected: "bad",
  failed: "bad",
  waiting: "waiting",
  open: "waiting",
  running: "info",
};

/** The status of a run, a step or a ticket. */
export function Status({
  status,
  tone,
  name = humanize,
}: {
  status: string;
  tone?: Tone;
  name?(status: string): string;
}) {
  return <span class={`badge ${tone ?? TONES[status] ?? "neutral"}`}>{name(status)}</span>;
}

export function Avatar({ name }: { name: string }) {
  const initials = name.split(/\s+/, 2).map((part) => [...part][0]);
  return <span class="avatar" aria-hidden="true" data-initials={initials.join("").toUpperCase()} />;
}

const PLACES: Record<string, string> = {
  web: "on the web",
  telegram: "in Telegram",
  slack: "in Slack",
  cli: "on the command line",
  api: "by API",
  adk: "by ADK",
  mcp: "by MCP",
};

/** Who did something, and where. */
export function Actor({ name, channel }: { name: string; channel: string }) {
  return (
    <span>
      <bdi>{name}</bdi> <span class="fine unbroken">{PLACES[channel] ?? `by ${channel}`}</span>
    </span>
  );
}

interface FilterProps {
  label: string;
  /** What choosing nothing is called. */
  all?: string;
  value: string;
  options: string[];
  name?(option: string): string;
  onChange(value: string): void;
}

export function Filter({ label, all, value, options, name = humanize, onChange }: FilterProps) {
  return (
    <select aria-label={label} value={value} onChange={(event) => onChange(event.currentTarget.value)}>
      {all && <option value="">{all}</option>}
      {options.map((option) => (
        <option key={option} value={option}>
          {name(option)}
        </option>
      ))}
    </select>
  );
}

/** A line of a `dl.facts`. */
export function Fact({ label, children }: { label: string; children: ComponentChildren }) {
  return (
    <>
      <dt>{label}</dt>
      <dd>{children}</dd>
    </>
  );
}

export function Tabs({
  tabs,
  current,
  href,
}: {
  tabs: Record<string, string>;
  current: string;
  href(tab: string): string;
}) {
  return (
    <nav class="tabs" aria-label="Sections">
      {Object.entries(tabs).map(([tab, label]) => (
        <a key={tab} href={href(tab)} aria-current={tab === current ? "page" : undefined}>
          {label}
        </a>
      ))}
    </nav>
  );
}
