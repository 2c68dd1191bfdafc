import type { InlineKeyboardButton } from "grammy/types";
import { formatTime, gapBefore } from "../../approvals/format.js";
import type { Card, CardButton, CardField } from "../../approvals/types.js";
import { clip, fitCard } from "../fit.js";
import type { Form, FormEntry, Sender } from "../types.js";
import { escapeHtml, fitsMessage, literal } from "./markup.js";

/** Telegram's limit. Further choices can be typed in reply to the card. */
const MOST_BUTTONS = 100;
const MARKS = { good: "✅", bad: "❌", neutral: "⚪" } as const;

export interface RenderedCard {
  html: string;
  keyboard: InlineKeyboardButton[][];
  cut: boolean;
}

export function renderCard(card: Card, timeZone: string): RenderedCard {
  const { rendered, cut } = fitCard(card, (short, isCut) => compose(short, isCut, timeZone), fitsMessage);
  return { html: rendered, cut, keyboard: keyboardOf(card.buttons) };
}

/** Whatever a person wrote stands in a quotation, so it can't pass for the card's own lines. */
function compose(card: Card, cut: boolean, timeZone: string): string {
  const files = card.attachments.map((file) => file.name).join(", ");
  const expiry = card.status === "open" && card.expiresAt && formatTime(card.expiresAt, timeZone);
  return paragraphs([
    [
      literal(card.title, "b"),
      `Requested by ${literal(card.requester)}`,
      card.prompt && quote(literal(card.prompt)),
      card.fields.length > 0 && quote(card.fields.map(fieldLine).join("\n")),
      files && `📎 ${literal(clip(files, 200))}`,
      cut && "✂️ Cut to fit. The whole request comes as a file, in reply to this card.",
    ],
    card.thread.map(({ by, text }) => `💬 ${literal(by)}\n${quote(literal(text))}`),
    [
      ...card.notes.map((note) => literal(note, "i")),
      expiry && `<i>Expires ${escapeHtml(expiry)}</i>`,
      card.link && `<a href="${escapeHtml(card.link).replaceAll('"', "&quot;")}">Open in the browser</a>`,
    ],
    [card.verdict && `${MARKS[card.verdict.tone]} ${literal(card.verdict.text, "b")}`],
  ]);
}

function fieldLine({ label, value, was }: CardField): string {
  const gap = gapBefore(value);
  const before = was === undefined ? "" : `${gap}(was${gapBefore(was)}${literal(was, "s")})`;
  return `${literal(label, "b")}:${gap}${literal(value)}${before}`;
}

function quote(html: string): string {
  return `<blockquote>${html}</blockquote>`;
}

function paragraphs(groups: (string | false | 0 | undefined)[][]): string {
  return groups
    .map((lines) => lines.filter(Boolean).join("\n"))
    .filter(Boolean)
    .join("\n\n");
}

/** Two to a row where both labels fit a phone. Approve and Reject never share theirs with a third. */
function keyboardOf(buttons: CardButton[]): InlineKeyboardButton[][] {
  const rank = ({ action }: CardButton): number => (["approve", "reject", "pick"].includes(action) ? 0 : 1);
  const rows: CardButton[][] = [];
  for (const button of buttons.toSorted((a, b) => rank(a) - rank(b)).slice(0, MOST_BUTTONS)) {
    const row = rows.at(-1) ?? [];
    const pair = [...row, button];
    const fits = pair.every((each) => each.label.length <= 20 && rank(each) === rank(button));
    if (pair.length === 2 && fits) row.push(button);
    else rows.push([button]);
  }
  return rows.map((row) =>
    row.map(({ label, data }) => ({
      text: clip(label, 64).toWellFormed().trim() || "…",
      callback_data: data,
    })),
  );
}

/** Asks for a form's values in one reply. In a group it names `who`, so only their reply box opens. */
export function renderPrompt(form: Form, who: Sender | undefined, problem?: string): string {
  const entries = form.entries.slice(0, 15);
  const [only] = form.entries.length === 1 ? entries : [];
  const name =
    who && `<a href="tg://user?id=${who.account}">${escapeHtml(clip(who.name ?? "You", 64))}</a>, `;
  const lines = form.action === "edit" ? "a line for each value to change" : "a line for each value";
  const wanted = only
    ? `the ${form.action === "edit" ? "new " : ""}${literal(clip(only.label.toLowerCase(), 60))}`
    : `${lines}, as <i>name: value</i>`;
  const details = entries
    .filter((entry) => !only || entry.value || entry.hint || entry.options)
    .map(describeEntry);
  const unshown = form.entries.length - entries.length;
  return paragraphs([
    [problem && `⚠️ ${literal(clip(problem, 500))}`],
    [
      `<b>${form.title}</b> · ${literal(clip(form.about, 200))}`,
      `${name ? `${name}reply` : "Reply"} to this message with ${wanted}.`,
      details.length > 0 && quote(details.join("\n")),
      unshown > 0 && `… and ${unshown} more, which the web inbox shows.`,
    ],
  ]);
}

function describeEntry({ label, value, hint, options }: FormEntry): string {
  const help = [hint, options?.join(", ")].filter(Boolean).join(" ");
  return `${literal(clip(label, 40), "b")}: ${literal(clip(value ?? "…", 60))}${help && ` · ${literal(clip(help, 90), "i")}`}`;
}
