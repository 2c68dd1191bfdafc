import { createRequire } from "node:module";
import type { ParsedComponents, ParsedResult } from "chrono-node";
import { bare, type Reading, SHORT_VALUE_CHARS } from "./fold.js";
import { quoted } from "./near.js";
import { offsetAt } from "./zones.js";

export interface When {
  now: number;
  timeZone: string;
}

const DAY = 86_400_000;
/** A day and month this recently past may mean that day, or the one next year. */
const RECENT_DAYS = 31;
const LANGUAGES = ["en", "de", "fr", "es", "pt", "nl", "it", "sv", "ru", "uk", "ja", "zh"] as const;
const FILLER = /^(?:on|the|from|starting|until|by|at|this|coming|am|le|el| |,)*$/i;
const NUMERIC = /(?<![\d./:-])(\d{1,2})([./-])(\d{1,2})(?:\2(\d{4}|\d\d)(?![\d:]))?(?![\d:/-]| ?[ap]m)/i;

// Loaded at the first date in words, since most processes never see one.
const chrono = (): typeof import("chrono-node") => createRequire(import.meta.url)("chrono-node");

const isoDay = (utc: number): string => new Date(utc).toISOString().slice(0, 10);

const inWords = (utc: number, year = true): string =>
  new Date(utc).toLocaleDateString("en-GB", {
    timeZone: "UTC",
    day: "numeric",
    month: "long",
    year: year ? "numeric" : undefined,
  });

function realDay(year: number, month: number, day: number): number | undefined {
  const date = new Date(Date.UTC(year, month - 1, day));
  return date.getUTCMonth() === month - 1 && date.getUTCDate() === day ? date.getTime() : undefined;
}

/** The text with a date in figures put into words: once for each day that it could be. */
function spellings(text: string): string[] {
  const found = text.match(NUMERIC);
  if (!found || /\d ?(?:at )?$|at $/i.test(text.slice(0, found.index))) return [text];
  const [figures, a, , b, year] = found;
  const fullYear = year ? Number(year.padStart(4, "20")) : 2000;
  const days = [realDay(fullYear, Number(b), Number(a)), realDay(fullYear, Number(a), Number(b))];
  return [...new Set(days)].flatMap((day) =>
    day === undefined ? [] : text.replace(figures, inWords(day, Boolean(year))),
  );
}

/** "March" has no day, and English takes the 10 of "10. November" for a time. */
const isVague = ({ start }: ParsedResult): boolean =>
  !start.isCertain("day") &&
  (start.isCertain("month") || !(start.isCertain("weekday") || start.isCertain("hour")));

/** Only a result that accounts for the whole text: "not Friday" is not Friday. */
function parseWhole(text: string, { now, timeZone }: When): ParsedResult | undefined {
  const reference = { instant: new Date(now), timezone: offsetAt(now, timeZone) };
  const forwardDate = !/\b(last|past|ago|yesterday)\b/i.test(text);
  let vague: ParsedResult | undefined;
  for (const language of LANGUAGES) {
    const [result] = chrono()[language].parse(text, reference, { forwardDate });
    if (!result || !FILLER.test(text.replace(result.text, ""))) continue;
    if (!isVague(result)) return result;
    vague ??= result;
  }
  return vague;
}

const dayOf = (parts: ParsedComponents, yearsBack = 0): number =>
  Date.UTC((parts.get("year") ?? 0) - yearsBack, (parts.get("month") ?? 1) - 1, parts.get("day") ?? 1);

function readParts(text: string, when: When, example: string): Reading<ParsedComponents> {
  const ask = (question: string): Reading<never> => ({ ok: false, question });
  const unreadable = `I could not read ${quoted(text)} as a date. Please write it like ${example}.`;
  if (text.length > SHORT_VALUE_CHARS) return ask(unreadable);
  const typed = bare(text).replace(
    /^(\d{4})[./-](\d\d?)[./-](\d\d?)(?!\d)/,
    (_, year: string, month: string, day: string) =>
      `${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}`,
  );
  // chrono would turn 2027-13-01 round into 13 January.
  const [, year, month, day] = typed.match(/^(\d{4})-(\d\d)-(\d\d)/) ?? [];
  if (year && realDay(Number(year), Number(month), Number(day)) === undefined) return ask(unreadable);
  const [spelling, other] = spellings(typed);
  if (other) return ask(`${quoted(text)} could mean ${spelling} or ${other}. Which is it?`);
  const result = spelling ? parseWhole(spelling, when) : undefined;
  if (!result) return ask(unreadable);

  const { start, end } = result;
  if (end || isVague(result) || /^(next|this|last) (week|weekend|month|year)$/i.test(typed)) {
    return ask(`Which one day do you mean by ${quoted(text)}? Please write it like ${example}.`);
  }
  const at = dayOf(start);
  // With dashes the year may come first, so 27-03-04 is not taken for a day in 2004.
  const mostYears = /^\d\d-\d\d-\d\d(?!\d)/.test(typed) ? 5 : 150;
  if (!(Math.abs(at - when.now) < mostYears * 365 * DAY)) return ask(unreadable);
  if (start.isCertain("weekday") && new Date(at).getUTCDay() !== start.get("weekday")) {
    return ask(`${inWords(at)} is not that day of the week. Which day do you mean?`);
  }
  // Said on a Monday, "next Friday" is this week's to some and next week's to others.
  const weekBefore = at - 7 * DAY;
  const wallNow = when.now + offsetAt(when.now, when.timeZone) * 60_000;
  if (/\bnext (?!week)/i.test(typed) && !start.isCertain("day") && weekBefore > wallNow) {
    return ask(`${quoted(text)} could mean ${inWords(weekBefore)} or ${inWords(at)}. Which is it?`);
  }
  const yearBefore = dayOf(start, 1);
  if (!start.isCertain("year") && when.now - yearBefore < RECENT_DAYS * DAY) {
    return ask(`${quoted(text)} could mean ${inWords(yearBefore)} or ${inWords(at)}. Which is it?`);
  }
  return { ok: true, value: start };
}

/** One day, as `2027-03-15`. A day with no year is the next such day. */
export function readDate(text: string, when: When): Reading<string> {
  const read = readParts(text, when, "15 March 2027 or 2027-03-15");
  return read.ok ? { ok: true, value: isoDay(dayOf(read.value)) } : read;
}

/** The first and last day of "5 July to 9 July", "5-9 July" or "July 5 to 9". Undefined unless both are certain. */
export function readDateRange(text: string, when: When): [first: string, last: string] | undefined {
  if (text.length > SHORT_VALUE_CHARS) return undefined;
  const spaced = bare(text).replace(/(?<![\d./-])(\d\d?)[-–](\d\d?)(?![\d./-])/, "$1 - $2");
  const [from, to, more] = spaced.split(/ (?:to|until|till|through|[-–]) /i);
  if (!from || !to || more) return undefined;
  // A bare day takes the other end's month.
  const whole = (end: string, other: string): string =>
    /^\d\d?(st|nd|rd|th)?$/i.test(end) ? other.replace(/\b\d\d?(st|nd|rd|th)?\b/i, end) : end;
  const first = readDate(whole(from, to), when);
  if (!first.ok) return undefined;
  // "Monday to Friday" is the Friday after that Monday.
  const last = [when, { now: Date.parse(first.value), timeZone: "UTC" }]
    .map((seen) => readDate(whole(to, from), seen))
    .find((read) => read.ok && read.value >= first.value);
  return last?.ok ? [first.value, last.value] : undefined;
}

/** One moment, in UTC. With no time it is the start of the day, and with no zone it is in `timeZone`. */
export function readDateTime(text: string, when: When): Reading<string> {
  const read = readParts(text, when, "15 March 2027 14:00");
  if (!read.ok) return read;
  const parts = read.value;
  if (parts.isCertain("timezoneOffset") && parts.isCertain("hour")) {
    return { ok: true, value: parts.date().toISOString() };
  }
  const timed = parts.isCertain("hour") || /morning|noon|evening|night/i.test(text);
  const minutes = timed ? (parts.get("hour") ?? 0) * 60 + (parts.get("minute") ?? 0) : 0;
  const wall = dayOf(parts) + minutes * 60_000;
  // Twice, because the clocks may change between the first guess and the moment itself.
  const guess = wall - offsetAt(wall, when.timeZone) * 60_000;
  return { ok: true, value: new Date(wall - offsetAt(guess, when.timeZone) * 60_000).toISOString() };
}
