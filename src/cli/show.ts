import { formatTime } from "../approvals/format.js";
import { ANYONE } from "../approvals/types.js";
import type { Fields, JsonSchema } from "../flow/types.js";
import type { WireCard, WireRun, WireStep, WireTicket } from "../http/wire.js";
import { isObject, type Json, spelt } from "../json.js";
import { oneLine } from "../text/visible.js";
import { table } from "./terminal.js";

// Runs and tickets as text.

const BRIEF_CHARS = 200;

/** On one line, and cut when long. */
export function brief(value: Json | undefined): string {
  const text = oneLine(spelt(value ?? null));
  return text.length > BRIEF_CHARS ? `${text.slice(0, BRIEF_CHARS)}…` : text;
}

/** A user's further lines are set in and marked, so that they cannot pass for ours. */
export const setApart = (text: string): string => text.replace(/\r?\n/g, "\n    | ");

export function cardText(card: WireCard, timeZone: string): string {
  const lines = [
    card.prompt && card.prompt !== card.title && `| ${card.prompt}`,
    ...card.fields.map(({ label, value, was }) => `${label}: ${value}${was ? ` (was ${was})` : ""}`),
    ...card.attachments.map(({ name }) => `Attached: ${name}`),
    ...card.thread.map(({ by, text }) => `${by} wrote: ${text}`),
    ...card.notes,
    card.expires_at !== undefined && `Expires ${formatTime(card.expires_at, timeZone)}`,
    card.verdict?.text,
  ];
  const body = lines.flatMap((line) => (line ? `  ${setApart(line)}` : []));
  return [oneLine(`${card.title} (from ${card.requester})`), ...body].join("\n");
}

/** The fields of an answer that is a form. */
export function fieldsIn(schema: JsonSchema | undefined): Fields | undefined {
  return isObject(schema?.properties) ? (schema.properties as Fields) : undefined;
}

export const takesAnswer = ({ kind }: WireTicket): boolean => ["question", "task", "recovery"].includes(kind);

function blanksFor({ kind, card: { form } }: WireTicket): string {
  if (form.choices) return `<${form.choices.map(({ id }) => id).join("|")}>`;
  const fields = Object.keys(fieldsIn(form.schema) ?? {});
  if (fields.length > 0) return fields.map((name) => `-i ${name}=<value>`).join(" ");
  return kind === "question" ? "<text>" : "<result>";
}

/** The command that settles it. */
export function commandFor(ticket: WireTicket): string {
  const { ticket_id: id, revision, waiting_on: people } = ticket;
  const [first = ANYONE] = people;
  const who = `--as ${/^[\w.@:-]+$/.test(first) ? first : "<person>"}`;
  if (!takesAnswer(ticket))
    return `countersign decide ${id} approve ${who}${revision > 0 ? ` --revision ${revision}` : ""}`;
  return oneLine(`countersign answer ${id} ${blanksFor(ticket)} ${who}`);
}

export function runText(run: WireRun): string {
  const { error, outputs, reply } = run;
  const why = error ? `${error.step ? `${error.step}: ` : ""}${error.message} (${error.code})` : run.reason;
  const lines = [
    why,
    reply,
    outputs && Object.keys(outputs).length > 0 && `Outputs: ${JSON.stringify(outputs)}`,
  ];
  const body = lines.flatMap((line) => (line ? `  ${setApart(line)}` : []));
  return [`${run.flow} ${run.status} (run ${run.run_id})`, ...body].join("\n");
}

export function stepsText(steps: WireStep[], timeZone: string): string {
  const detail = ({ error, wake_at, output }: WireStep): string => {
    if (wake_at !== undefined) return `until ${formatTime(wake_at, timeZone)}`;
    return error || output !== null ? brief(error?.message ?? output) : "";
  };
  const tries = ({ attempts }: WireStep): string => (attempts > 1 ? ` (attempt ${attempts})` : "");
  return table(
    steps.map((step) => [step.path, step.kind, step.status + tries(step), detail(step)]),
    "  ",
  );
}
