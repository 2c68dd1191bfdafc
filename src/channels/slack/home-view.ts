import type { types } from "@slack/bolt";
import type { Card } from "../../approvals/types.js";
import { clip } from "../fit.js";
import type { RequestLine } from "../requests.js";
import { type Block, header, line, quote, richText, smallPrint, words } from "./blocks.js";
import { buttonRow, cardBlocks } from "./card.js";

/** With the requests and the headings, this many cards keep within a view's 100 blocks. */
export const CARDS_AT_HOME = 10;
const CARD_CHARS = 6000;

/** Starts the data of the button that has a card sent to its reader. */
export const SEND_CARD = "send:";

export interface Home {
  cards: Card[];
  /** More tickets wait than are shown. */
  more: boolean;
  requests: Pick<RequestLine, "ref" | "summary" | "state">[];
}

export function renderHome({ cards, more, requests }: Home): types.HomeView {
  const lines = requests.flatMap(({ ref, summary, state }) => [
    line(
      words(clip(state.charAt(0).toUpperCase() + state.slice(1), 300), { bold: true }),
      words(` (${ref})`),
    ),
    quote(summary),
  ]);
  return {
    type: "home",
    blocks: [
      header(cards.length > 0 ? `Waiting for you: ${cards.length}${more ? "+" : ""}` : "Waiting for you"),
      ...(cards.length > 0 ? cards.flatMap(entry) : [smallPrint("Nothing is waiting for you.")]),
      ...(more ? [smallPrint("These are the oldest. The others appear as you decide.")] : []),
      { type: "divider" },
      header("Your requests"),
      lines.length > 0 ? richText(...lines) : smallPrint("None yet. Ask in the Messages tab."),
    ],
  };
}

export function renderHomeRefusal(text: string): types.HomeView {
  return { type: "home", blocks: [richText(line(words(text)))] };
}

/** Nobody decides here on what they cannot see here: a cut card, or one with files, is offered as a message. */
function entry(card: Card): Block[] {
  const brief = { ...card, notes: card.notes.length > 0 ? [card.notes.join(" · ")] : [] };
  const { blocks, cut } = cardBlocks(brief, CARD_CHARS, "Have the card sent to you to read it all.");
  const send = buttonRow([{ label: "Send me the card", data: SEND_CARD + card.ticketId }]);
  const whole = !cut && card.attachments.length === 0;
  return [
    { type: "divider" },
    ...(whole ? blocks : [...blocks.filter(({ type }) => type !== "actions"), send]),
  ];
}
