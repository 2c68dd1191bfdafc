import type { types } from "@slack/bolt";
import { tapData } from "../../approvals/taps.js";
import type { Card, CardButton, CardField } from "../../approvals/types.js";
import { clip, fitCard } from "../fit.js";
import {
  type Block,
  header,
  line,
  type Message,
  notification,
  type Paragraph,
  plain,
  quote,
  richText,
  smallPrint,
  words,
} from "./blocks.js";

/** Slack refuses a message whose blocks pass about 13,000 characters in all. It documents no figure. */
const MESSAGE_CHARS = 11_000;
const MOST_BUTTONS = 10;
const NOTES = 12;
const BOLD = { bold: true };
const TONES = { good: "white_check_mark", bad: "x", neutral: "heavy_minus_sign" } as const;

export function renderCard(card: Card): { message: Message; cut: boolean } {
  const { blocks, cut } = cardBlocks(card, MESSAGE_CHARS, "The whole request is in the file in this thread.");
  const summary = `${card.title}, from ${card.requester}${card.verdict ? `: ${card.verdict.text}` : ""}`;
  return { message: { text: notification(clip(summary, 300)), blocks }, cut };
}

/** The card in about `room` characters. `whole` says where to read whatever had to be cut. */
export function cardBlocks(card: Card, room: number, whole: string): { blocks: Block[]; cut: boolean } {
  const { rendered, cut } = fitCard(
    card,
    (short, isCut) => layOut(short, isCut ? `Some of this is cut. ${whole}` : undefined),
    (blocks) => JSON.stringify(blocks).length <= room,
  );
  return { blocks: rendered, cut };
}

function layOut(card: Card, warning: string | undefined): Block[] {
  const files = card.attachments.map(({ name }) => clip(name, 60)).join("\n");
  return [
    header(card.title),
    richText(
      line(words("Requested by "), words(card.requester, BOLD)),
      ...(card.prompt ? [quote(card.prompt)] : []),
      ...card.fields.flatMap((field) => [label(field), quote(field.value)]),
      ...(files ? [line(words("Attached", BOLD)), quote(files)] : []),
      ...card.thread.flatMap(({ by, text }) => [line(words(by, BOLD)), quote(text)]),
    ),
    ...(warning ? [richText(line(emoji("scissors"), words(` ${warning}`, BOLD)))] : []),
    ...card.notes.slice(0, NOTES).map(smallPrint),
    ...footer(card),
    ...buttonsOf(card),
  ];
}

function label({ label: name, was }: CardField): Paragraph {
  if (was === undefined) return line(words(name, BOLD));
  return line(words(name, BOLD), words(", edited from "), words(was.replace(/\s+/g, " "), { strike: true }));
}

function emoji(name: string): types.RichTextEmoji {
  return { type: "emoji", name };
}

function footer({ verdict, expiresAt, status, link }: Card): Block[] {
  const lines: Paragraph[] = [];
  if (verdict) lines.push(line(emoji(TONES[verdict.tone]), words(` ${verdict.text}`, BOLD)));
  if (expiresAt && status === "open") lines.push(line(words("Expires "), localTime(expiresAt)));
  if (link) lines.push(line({ type: "link", url: link, text: "Open in the browser" }));
  return lines.length > 0 ? [richText(...lines)] : [];
}

/** Slack shows it in each reader's own time zone. */
function localTime(at: number): types.RichTextDate {
  return {
    type: "date",
    timestamp: Math.floor(at / 1000),
    format: "{date_short_pretty} at {time}",
    fallback: `${new Date(at).toISOString().slice(0, 16).replace("T", " ")} UTC`,
  };
}

/** A long list of choices would not fit, so it moves to a menu in a modal. */
function buttonsOf({ buttons, ticketId, revision }: Card): Block[] {
  if (buttons.length <= MOST_BUTTONS) return buttons.length > 0 ? [buttonRow(buttons)] : [];
  return [
    buttonRow([
      { label: "Choose", data: tapData({ action: "answer", ticketId, revision }), style: "primary" },
    ]),
  ];
}

export function buttonRow(buttons: Pick<CardButton, "label" | "data" | "style">[]): Block {
  return {
    type: "actions",
    elements: buttons.map(({ label: text, data, style }) => ({
      type: "button",
      text: plain(text, 75),
      action_id: data,
      value: data,
      style,
    })),
  };
}
