import { CountersignError } from "../errors.js";
import { quoted } from "../text/near.js";

const UNIT_MS = { ms: 1, s: 1_000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 } as const;
const PART = /(\d+(?:\.\d+)?) ?(ms|s|m|h|d|w) ?/gy;
const LONGEST_TEXT = 64;
const LONGEST_MS = 36_500 * UNIT_MS.d;

function refuse(message: string): never {
  throw new CountersignError("invalid", "invalid_duration", message);
}

/** Milliseconds in `500ms`, `30s`, `1.5h`, `1h30m`, `2d` or `1w`. Throws `invalid_duration`. */
export function parseDuration(text: string): number {
  // The value may come from an expression, so it is not always text.
  const written = String(text).trim();
  const parts = written.length > LONGEST_TEXT ? [] : [...written.matchAll(PART)];
  if (parts.length === 0 || parts.map(([part]) => part).join("") !== written) {
    refuse(
      `${quoted(written)} is not a duration. Write a number and a unit, such as 500ms, 30s, 15m, 4h or 2d.`,
    );
  }
  const ms = parts.reduce((sum, [, n, unit]) => sum + Number(n) * UNIT_MS[unit as keyof typeof UNIT_MS], 0);
  if (ms > LONGEST_MS)
    refuse(`${quoted(written)} is longer than the limit of 100 years. Use a shorter time.`);
  return Math.round(ms);
}
