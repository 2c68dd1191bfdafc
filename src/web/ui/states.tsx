import type { ComponentChildren } from "preact";
import type { ApiError } from "../lib/api.js";
import type { Resource } from "../lib/resource.js";
import { Button } from "./button.js";
import { Icon, type IconName } from "./icon.js";

export type Tone = "good" | "bad" | "waiting" | "neutral" | "info";

export const TONE_ICONS: Record<Tone, IconName> = {
  good: "check",
  bad: "cross",
  waiting: "clock",
  neutral: "stop",
  info: "next",
};

export function Empty(props: { icon: IconName; title: string; children?: ComponentChildren }) {
  return (
    <div class="empty">
      <span class="empty-icon">
        <Icon name={props.icon} />
      </span>
      <h2>{props.title}</h2>
      {props.children}
    </div>
  );
}

/** A list whose filters leave nothing. `all` is its address without them. */
export function NoMatch({ all }: { all: string }) {
  return (
    <Empty icon="search" title="Nothing matches">
      <a class="button" href={all}>
        Clear the filters
      </a>
    </Empty>
  );
}

export function Loading() {
  return (
    <div class="loading" role="status" aria-label="Loading">
      <span />
      <span />
      <span />
    </div>
  );
}

export function Notice(props: { tone: Tone; icon?: IconName; children: ComponentChildren }) {
  return (
    <div class={`notice ${props.tone}`} role="status">
      <Icon name={props.icon ?? TONE_ICONS[props.tone]} />
      <div class="notice-body">{props.children}</div>
    </div>
  );
}

/** Why something that the person did was refused. */
export function Problem({ error, children }: { error?: Error | undefined; children?: ComponentChildren }) {
  if (!error) return null;
  return (
    <div class="notice bad" role="alert">
      <Icon name="alert" />
      <div class="notice-body">
        <span>{error.message}</span>
        {children}
      </div>
    </div>
  );
}

const FAILURES: Record<number, string> = { 403: "This is not yours to see", 404: "Not found" };

export function Failed({ error, retry }: { error: ApiError; retry(): void }) {
  const known = FAILURES[error.status];
  return (
    <Empty icon="alert" title={known ?? "This could not be loaded"}>
      <p role="alert">{error.message}</p>
      {error.status === 404 && <p>The link may be incomplete, or what it led to has been deleted.</p>}
      {!known && <Button onClick={retry}>Try again</Button>}
    </Empty>
  );
}

/** Shows the data once it is there, and until then that it is loading or why it failed. */
export function Loaded<T>({ from, children }: { from: Resource<T>; children(data: T): ComponentChildren }) {
  if (from.data !== undefined) return <>{children(from.data)}</>;
  return from.error ? <Failed error={from.error} retry={from.reload} /> : <Loading />;
}
