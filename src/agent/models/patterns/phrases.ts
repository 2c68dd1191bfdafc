import { readAmount } from "../../../text/amounts.js";
import { fold, SHORT_VALUE_CHARS } from "../../../text/fold.js";

/** One way to lay a phrase over a message. */
export interface Fit {
  /** The text in each `{slot}` that was reached, as typed. */
  slots: [name: string, text: string][];
  /** How many characters of the phrase's own words were found. */
  matched: number;
  /** The whole phrase was found, not just its beginning. */
  whole: boolean;
  /** Other words stand before or after it, and they could change its meaning. */
  loose: boolean;
}

interface Span {
  start: number;
  end: number;
}

/** These two bounds keep the work linear in the message, whatever the phrase. */
const PLACES_PER_WORD = 8;
const STEPS_PER_PHRASE = 60;

/** Words that may come before a request without changing it. "Not" and "did" are not among them. */
const COURTESY =
  /^(?:[ ,.!:/"'-]*(?:hi|hello|hey|please|pls|kindly|ok|okay|thanks|and|also|now|then|actually|can|could|would|will|may|you|i'd|i|we|like|need|want|to|an|a|some|request|submit|file|get|take|book|give|me|have)(?![\p{L}'-])){0,12}[ ,.!:/"'-]*/iu;
const CLOSING = /(?:,? (?:please|thanks|thank you))?[ .!?"']{0,6}$/i;
/** Scripts that put spaces between words, so that "for" is not found in "forum". */
const SPACED = /(?![\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}])\p{L}/u;
/** A phrase's comma is not the one in "$1,200". */
const NOT_IN_A_NUMBER = "(?!(?<=\\d)[.,']\\d)";

const courtesyEnd = (folded: string): number => folded.match(COURTESY)?.[0].length ?? 0;

/** The message without its greeting and thanks, in lower case, for telling commands. */
export function gist(text: string): string {
  const folded = fold(text).replace(/ +/g, " ").trim();
  return folded.slice(courtesyEnd(folded)).replace(CLOSING, "").toLowerCase();
}

function placesOf(words: string, folded: string): Span[] {
  const escaped = words.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&").replace(/ +/g, " +");
  const before = SPACED.test(words.slice(0, 1)) ? "(?<![\\p{L}_-])" : "";
  const after = SPACED.test(words.slice(-1)) ? "(?![\\p{L}_-])" : "";
  const pattern = new RegExp(words === "" ? " +" : NOT_IN_A_NUMBER + before + escaped + after, "giu");
  const all = [...folded.matchAll(pattern)].map(({ index, 0: found }) => ({
    start: index,
    end: index + found.length,
  }));
  // A value that ends the message follows one of the last places.
  return all.filter((_, index) => index < PLACES_PER_WORD - 2 || index >= all.length - 2);
}

/** The phrase's own words, in lower case, without those that say nothing about the request. */
export function openingWords(phrase: string): string {
  return gist(phrase.split(/\{\w+\}/).find((words) => gist(words) !== "") ?? "");
}

/** Whether the first word of `rest` goes on with an amount, as "euros" does after "50". */
function continuesAmount(value: string, rest: string): boolean {
  const [word] = rest.match(/^[^\s\d]{1,20}(?!\S)/) ?? [];
  return (
    word !== undefined &&
    value.trim() !== "" &&
    value.length < SHORT_VALUE_CHARS &&
    readAmount(`${value} ${word}`).ok
  );
}

/** Every way that the phrase, or its beginning, fits the message: earliest words first. */
export function fitsOf(phrase: string, text: string): Fit[] {
  const folded = fold(text);
  const [head = "", ...pieces] = fold(phrase)
    .split(/\{(\w+)\}/)
    .map((piece) => piece.trim());
  const from = courtesyEnd(folded);
  // In "take a day off", the "a" is the first value.
  const first = folded.slice(0, from).replace(/\ban? $/i, "").length;
  const opening = head === "" ? { start: first, end: first } : placesOf(head, folded)[0];
  if (!opening) return [];
  const places = pieces.map((words, index) => (index % 2 === 1 ? placesOf(words, folded) : []));
  const led = opening.start > from;
  const fits: Fit[] = [];
  let steps = 0;

  function lay(index: number, at: number, slots: Fit["slots"], words: string): void {
    const [name, next = ""] = pieces.slice(index, index + 2);
    const matched = words.length;
    if (name === undefined) {
      fits.push({
        slots,
        matched,
        whole: true,
        loose: led || folded.slice(at).replace(CLOSING, "").trim() !== "",
      });
      return;
    }
    const whole = index + 2 === pieces.length && next === "";
    for (const { start, end } of whole ? [] : (places[index + 1] ?? [])) {
      // Between two slots, the space before the first is not the one that parts them.
      if (start < at || (start === at && next === "") || ++steps > STEPS_PER_PHRASE) continue;
      if (next === "" && continuesAmount(text.slice(at, start), text.slice(end))) continue;
      lay(index + 2, end, [...slots, [name, text.slice(at, start)]], `${words} ${next}`.trim());
    }
    // "I need" alone, from "I need {days} days off", is no request yet.
    if (whole || gist(words) !== "")
      fits.push({ slots: [...slots, [name, text.slice(at)]], matched, whole, loose: led });
  }

  lay(0, opening.end, [], head);
  return fits;
}
