import type { types } from "@slack/bolt";
import { z } from "zod";
import type { Card, TapAction } from "../../approvals/types.js";
import type { Choice } from "../../flow/types.js";
import { jsonIn } from "../../json.js";
import { clip } from "../fit.js";
import { problemsAt } from "../forms.js";
import type { Form, FormEntry, FormRef, Refusal } from "../types.js";
import { plain } from "./blocks.js";
import { cardBlocks } from "./card.js";

/** A modal has 100 blocks, and the card above the inputs takes some. */
export const MOST_ENTRIES = 90;
const INPUT_CHARS = 3000;
const CARD_CHARS = 9000;
const RADIO_OPTIONS = 5;
const MENU_OPTIONS = 100;

const SUBMIT: Partial<Record<TapAction, string>> = { reason: "Reject", edit: "Save", ask: "Send" };

const Metadata = z.object({
  form: z.object({
    ticketId: z.string(),
    revision: z.int(),
    action: z.enum(["reason", "edit", "ask", "answer"]),
  }),
  chat: z.object({ channel: z.literal("slack"), chat: z.string(), thread: z.string().optional() }).optional(),
});

/** What a modal carries with it: its form, and the chat where its button was pressed. */
type ModalState = { form: FormRef; chat?: z.infer<typeof Metadata>["chat"] };

/** A modal hides the card, so it repeats what is being decided above the inputs. */
export function renderModal(form: Form, card: Card, chat: ModalState["chat"]): types.ModalView {
  const { ticketId, revision, action } = form;
  const shown = { ...card, buttons: [], notes: [], expiresAt: undefined, link: undefined };
  const approves = card.kind === "confirmation" && action === "answer";
  return {
    type: "modal",
    title: plain(form.title, 24),
    submit: plain(approves ? "Approve" : (SUBMIT[action] ?? "Submit"), 24),
    close: plain("Cancel", 24),
    private_metadata: JSON.stringify({ form: { ticketId, revision, action }, chat } satisfies ModalState),
    blocks: [
      ...cardBlocks(shown, CARD_CHARS, "Read it on the card.").blocks,
      { type: "divider" },
      ...form.entries.map((entry, index) => input(entry, index, card.form.choices)),
    ],
  };
}

export function readModalState(metadata: string): ModalState | undefined {
  return Metadata.safeParse(jsonIn(metadata)).data;
}

/** The submitted inputs as typed text, by entry name. */
export function typedValues(form: Form, values: Record<string, string>): Record<string, string> {
  const pairs = form.entries.map((entry, index) => {
    const text = values[blockId(index)] ?? "";
    return [entry.name, text && (listed(entry)?.[Number(text)] ?? text)];
  });
  return Object.fromEntries(pairs);
}

/** Keeps the modal open, with each problem at its input. One that belongs to none goes at the first. */
export function modalErrors(form: Form | undefined, refusal: Refusal): object {
  const found = (form ? problemsAt(form, refusal) : []).map(([index, why]) => [
    blockId(index),
    clip(why, 500),
  ]);
  const errors = found.length > 0 ? Object.fromEntries(found) : { [blockId(0)]: clip(refusal.text, 500) };
  return { response_action: "errors", errors };
}

// Inputs and options go by position, since their names can be longer than Slack's ids.
function blockId(index: number): string {
  return `entry:${index}`;
}

function listed({ options }: FormEntry): string[] | undefined {
  return options && options.length > 0 && options.length <= MENU_OPTIONS ? options : undefined;
}

function input(entry: FormEntry, index: number, choices: Choice[] = []): types.InputBlock {
  const tooLong = (entry.value?.length ?? 0) > INPUT_CHARS;
  const hint = tooLong
    ? "The present value is too long to show here. Leave this empty to keep it."
    : entry.hint;
  return {
    type: "input",
    block_id: blockId(index),
    label: plain(entry.label, 200),
    hint: hint ? plain(hint, 500) : undefined,
    optional: !entry.required,
    element: element(tooLong ? { ...entry, value: undefined } : entry, choices),
  };
}

function element(entry: FormEntry, choices: Choice[]): types.InputBlockElement {
  const { schema, value } = entry;
  const action_id = "value";
  const options = listed(entry)?.map((text, index) => ({
    text: plain(choices[index]?.label ?? text, 75),
    value: String(index),
  }));
  if (options) {
    const initial_option = options[entry.options?.indexOf(value ?? "") ?? -1];
    const type = options.length <= RADIO_OPTIONS ? "radio_buttons" : "static_select";
    return { type, action_id, options, initial_option };
  }
  if (schema.format === "date") {
    return { type: "datepicker", action_id, initial_date: z.iso.date().safeParse(value).data };
  }
  const most = typeof schema.maxLength === "number" ? schema.maxLength : INPUT_CHARS;
  const prose = schema.type === "string" && !schema.format && most > 100;
  return {
    type: "plain_text_input",
    action_id,
    initial_value: value || undefined,
    multiline: prose || schema.type === "object" || schema.type === "array" || value?.includes("\n"),
  };
}
