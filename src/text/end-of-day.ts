/** The first moment after `day` (YYYY-MM-DD) in that zone. Every offset is a multiple of 15 minutes. */
export function endOfDay(day: string, timeZone: string): number {
  const local = new Intl.DateTimeFormat("en-CA", { timeZone });
  let at = Date.parse(day) + 9 * 3_600_000;
  // Bounded, because the day after 9999-12-31 sorts before it.
  const latest = Date.parse(day) + 36 * 3_600_000;
  while (at < latest && local.format(at) <= day) at += 15 * 60_000;
  return at;
}
