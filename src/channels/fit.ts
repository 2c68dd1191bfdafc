// Making text and cards fit a platform's limits. Lengths are in UTF-16 units, as the platforms count.
import type { Card } from "../approvals/types.js";

const ALLOWANCES = [2000, 1000, 500, 250, 120, 60];
/** More would push the rest of the card off the screen. */
const LINES_A_VALUE = 30;
const LABEL_CHARS = 100;
const LATEST_REMARKS = 6;

/** The first `max` units, or one fewer where that would split a character. */
function head(text: string, max: number): string {
  return text.length <= max ? text : text.slice(0, max).replace(/[\ud800-\udbff]$/, "");
}

export function clip(text: string, max: number): string {
  return text.length <= max ? text : `${head(text, max - 1)}…`;
}

/** Pieces that join to give `text` again, ending at a line or a word where one is near. */
export function splitText(text: string, max: number): string[] {
  const pieces: string[] = [];
  for (let rest = text; rest; ) {
    const most = head(rest, max);
    const gap = [most.lastIndexOf("\n"), most.lastIndexOf(" ")].find((at) => at > max / 2);
    const piece = rest.length > max && gap ? most.slice(0, gap + 1) : most;
    pieces.push(piece);
    rest = rest.slice(piece.length);
  }
  return pieces;
}

/**
 * The fullest rendering of `card` that `fits`. Long texts are shortened first, each with a mark,
 * and then the last fields are left out. `render` is told when anything is missing, and must say so.
 */
export function fitCard<R>(
  card: Card,
  render: (card: Card, cut: boolean) => R,
  fits: (rendered: R) => boolean,
): { rendered: R; cut: boolean } {
  for (let round = 0; ; round++) {
    const allowance = ALLOWANCES[round] ?? 60;
    const halvings = Math.max(0, round + 1 - ALLOWANCES.length);
    const kept = Math.floor(card.fields.length / 2 ** halvings);
    const { short, cut } = shorten(card, allowance, kept);
    const rendered = render(short, cut);
    if (fits(rendered) || (halvings > 0 && kept === 0)) return { rendered, cut };
  }
}

function shorten(card: Card, allowance: number, kept: number): { short: Card; cut: boolean } {
  const left = card.fields.length - kept;
  const earlier = Math.max(0, card.thread.length - LATEST_REMARKS);
  let cut = left > 0 || earlier > 0;
  const value = (text: string): string => {
    const shown = head(text, allowance).split("\n").slice(0, LINES_A_VALUE).join("\n");
    if (shown === text) return text;
    cut = true;
    return `${shown}… [cut: ${text.length - shown.length} more characters]`;
  };
  const line = (text: string, max: number): string => {
    cut ||= text.length > max;
    return clip(text, max);
  };
  const notes = card.notes.map((note) => clip(note, Math.max(allowance, 250)));
  if (earlier > 0) notes.unshift(`Earlier remarks not shown: ${earlier}`);
  if (left > 0) notes.unshift(`Fields not shown: ${left}`);
  const short: Card = {
    ...card,
    title: line(card.title, 150),
    requester: clip(card.requester, LABEL_CHARS),
    prompt: card.prompt && value(card.prompt),
    fields: card.fields.slice(0, kept).map((field) => ({
      ...field,
      label: line(field.label, LABEL_CHARS),
      value: value(field.value),
      was: field.was && clip(field.was, Math.min(allowance, 250)),
    })),
    thread: card.thread
      .slice(earlier)
      .map(({ by, text }) => ({ by: clip(by, LABEL_CHARS), text: value(text) })),
    notes,
    verdict: card.verdict && { ...card.verdict, text: clip(card.verdict.text, 500) },
  };
  return { short, cut };
}
