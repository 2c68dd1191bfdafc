import { Cron } from "croner";

/** A run that starts later than this counts as missed. */
const GRACE_MS = 5 * 60_000;

export interface Timing {
  cron: string;
  timezone: string;
  missed: "latest" | "skip";
}

/** Up to `count` times, each later than `after`. Given no function, croner only computes and sets no timer. */
export function nextTimes(
  { cron, timezone }: Omit<Timing, "missed">,
  after: number,
  count: number,
): number[] {
  const pattern = new Cron(cron, { timezone });
  const times: number[] = [];
  for (let from = after; times.length < count; ) {
    const next = pattern.nextRun(new Date(from))?.getTime();
    if (next === undefined) break;
    if (next > from) times.push(next);
    // In the hour that comes twice when clocks go back, croner can name a time in the first of the two.
    from = next > from ? next : from + 60_000;
  }
  return times;
}

/** Whether a schedule that is due starts a run now. However many times have passed, it starts at most one. */
export function shouldRun(timing: Timing, dueAt: number, now: number): boolean {
  if (timing.missed === "latest" || now - dueAt <= GRACE_MS) return true;
  return nextTimes(timing, now - GRACE_MS, 1).some((time) => time <= now);
}
