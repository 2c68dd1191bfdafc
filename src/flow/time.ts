import { CountersignError } from "../errors.js";
import { quoted } from "../text/near.js";

const ISO = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)(Z|[+-]\d\d:\d\d)?)?$/;

/** Milliseconds since the epoch for an ISO date or time; UTC unless it has an offset. Throws `invalid_time`. */
export function parseTime(text: string): number {
  const [, day, time = "00:00", zone = "Z"] = ISO.exec(text) ?? [];
  const ms = Date.parse(`${day}T${time}${zone}`);
  // Date.parse turns 30 February into a day in March.
  if (day && !Number.isNaN(ms) && new Date(day).toISOString().startsWith(day)) return ms;
  throw new CountersignError(
    "invalid",
    "invalid_time",
    `${quoted(String(text))} is not a date or time. Write it as 2027-03-01 or 2027-03-01T09:00:00Z.`,
  );
}

/** Tells `wait: 2027-03-01` from `wait: 5s`. */
export const startsAsTime = (text: string): boolean => /^\d{4}-/.test(text);
