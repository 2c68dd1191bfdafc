const UNITS = [
  ["day", 86_400_000],
  ["hour", 3_600_000],
  ["minute", 60_000],
  ["second", 1000],
] as const;

export const READER_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

export type Instant = string | number;

/** In the reader's own zone and conventions. */
export function dateTime(at: Instant): string {
  return new Date(at).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

/** "5 minutes ago", "in 7 days". */
export function relative(at: Instant, now: number): string {
  const ahead = new Date(at).getTime() - now;
  const [unit, size] = UNITS.find(([, ms]) => Math.abs(ahead) >= ms) ?? UNITS[3];
  if (unit === "second") return ahead > 5000 ? "in under a minute" : "just now";
  return new Intl.RelativeTimeFormat("en").format(Math.round(ahead / size), unit);
}

export function duration(ms: number): string {
  const found = UNITS.find(([, size]) => ms >= size);
  if (!found) return `${Math.round(ms)} ms`;
  const count = ms / found[1];
  const maximumFractionDigits = count < 10 ? 1 : 0;
  return count.toLocaleString("en", {
    style: "unit",
    unit: found[0],
    unitDisplay: "long",
    maximumFractionDigits,
  });
}

export function fileSize(bytes: number): string {
  return bytes < 1024 ** 2 ? `${Math.ceil(bytes / 1024)} KB` : `${(bytes / 1024 ** 2).toFixed(1)} MB`;
}

/** Text as it is, and anything else as JSON. */
export function plain(value: unknown): string {
  return typeof value === "string" ? value : (JSON.stringify(value, null, 2) ?? "");
}
