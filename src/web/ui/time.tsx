import { dateTime, type Instant, relative } from "../lib/format.js";
import { createStore, useStore } from "../lib/store.js";

const tick = createStore(0);
setInterval(() => tick.set(tick.get() + 1), 30_000);

/** "5 minutes ago", kept current, with the exact time on hover; or with `exact`, the other way round. */
export function Time({ at, exact }: { at: Instant; exact?: boolean }) {
  useStore(tick);
  const [near, full] = [relative(at, Date.now()), dateTime(at)];
  return (
    <time dateTime={new Date(at).toISOString()} title={exact ? near : full}>
      {exact ? full : near}
    </time>
  );
}
