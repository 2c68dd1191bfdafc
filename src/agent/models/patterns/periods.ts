import type { Fields } from "../../../flow/types.js";
import type { JsonObject } from "../../../json.js";
import { readDateRange, type When } from "../../../text/dates.js";

// Lengths of time, for a flow that counts in an input named `minutes`, `hours`, `days` or `weeks`.

const MINUTES: Record<string, number> = { minutes: 1, hours: 60, days: 1_440, weeks: 10_080 };
const COUNTS = "a an one two three four five six".split(" ");
/** "In 2 weeks" is a date, and "1,5" or "1 1/2" is left to be asked about. */
const PERIOD = new RegExp(
  `(?<![\\w.,/-]|\\b(?:in|half|and) )(\\d{1,4}(?:\\.\\d{1,2})?|half an?|${COUNTS.join("|")}) ?(min|minute|hr|hour|day|week)s?\\b(?! ago| and)`,
  "gi",
);
const DAY_MS = 86_400_000;

const countsWorkingDays = ({ days }: Fields): boolean =>
  /\b(work(ing)?|business) ?days?\b/i.test(`${days?.title} ${days?.description}`);

/** The text with its one length of time in the flow's own unit: "30 minutes" becomes "0.5 hours". */
export function inOwnUnit(inputs: Fields, text: string): string {
  const [own, second] = Object.keys(MINUTES).filter((name) => Object.hasOwn(inputs, name));
  const [found, other] = text.matchAll(PERIOD);
  if (!own || second || !found || other) return text;
  const [words, count = "", short = ""] = found.map((part) => part.toLowerCase());
  const typed = Object.keys(MINUTES).find((name) => name.startsWith(short.replace("hr", "hour"))) as string;
  const working = own === "days" && countsWorkingDays(inputs);
  // How many hours make a working day is each company's own matter.
  if (typed === own || (working && typed !== "weeks") || Number(count) === 0) return text;
  const number = count.startsWith("half") ? 0.5 : Number(count) || Math.max(COUNTS.indexOf(count) - 1, 1);
  const factor = working ? 5 : (MINUTES[typed] as number) / (MINUTES[own] as number);
  const value = Number((number * factor).toFixed(2));
  return `${text.slice(0, found.index)}${value} ${own}${text.slice(found.index + (words as string).length)}`;
}

/** A range of dates as its first day, in `field`, and the number of `days`. Public holidays are not known. */
export function rangeValues(inputs: Fields, field: string, text: string, when: When): JsonObject | undefined {
  const range = inputs[field]?.format === "date" && inputs.days && readDateRange(text, when);
  if (!range) return undefined;
  const [first, last] = range.map(Date.parse) as [number, number];
  const working = countsWorkingDays(inputs);
  let days = 0;
  for (let day = first; day <= last; day += DAY_MS)
    if (!working || new Date(day).getUTCDay() % 6 !== 0) days++;
  return { [field]: range[0], days };
}
