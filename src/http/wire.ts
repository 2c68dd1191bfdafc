import { z } from "zod";
import type { CardCopy } from "../approvals/types.js";
import type { RunView } from "../engine/types.js";
import type { Json, JsonObject } from "../json.js";
import { LIMITS } from "../limits.js";

// The shapes that several routes share. The browser app imports their types.

type Snake<Name extends string> = Name extends `${infer First}${infer Rest}`
  ? `${First extends Lowercase<First> ? First : `_${Lowercase<First>}`}${Snake<Rest>}`
  : Name;
export type SnakeKeys<T> = { [Key in keyof T as Key extends string ? Snake<Key> : Key]: T[Key] };

/** The top level only. Below it are users' own keys, which must stay as they are. */
export function snakeKeys<T extends object>(value: T): SnakeKeys<T> {
  const snake = (key: string): string => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [snake(key), item])) as SnakeKeys<T>;
}

// A body has been through JSON.parse, so these need not look inside.
export const AnyJson = z.unknown() as z.ZodType<Json>;
export const AnyObject = z.record(z.string(), z.unknown()) as z.ZodType<JsonObject>;

const [text, count, yesNo] = [z.string(), z.number(), z.boolean()];
const time = z.number().describe("Milliseconds since 1970, UTC");
const ids = z.array(text);

export const Name = z
  .string()
  .min(1)
  .max(200)
  .regex(/^[^\0]*$/, "must not hold a NUL character");
export const Reason = z.string().max(LIMITS.reasonChars);
const TIME_FIX = "must be milliseconds since 1970, or a date such as 2030-01-31 or 2030-01-31T09:00:00Z";
export const TimeInput = z
  .union([z.number(), z.string().regex(/^\d+$/), z.iso.datetime({ offset: true }), z.iso.date()], TIME_FIX)
  .transform((value) => (Number.isNaN(Number(value)) ? Date.parse(String(value)) : Math.floor(Number(value))))
  .refine((ms) => ms >= 0 && ms < 8e15, TIME_FIX);
export const PAGING = {
  after: text.max(500).optional().describe("The `next` of the page before"),
  limit: z.coerce.number().int().min(1).max(500).default(50),
};
export const NEXT = text.nullable();

const MOST_WAIT_S = 60;
/** Gives milliseconds. A longer wait is cut to the most, which a poller cannot tell from a quiet minute. */
export const waitFor = (seconds: number) =>
  z.object({
    wait: z.coerce
      .number()
      .min(0)
      .prefault(seconds)
      .describe(`Seconds to wait, up to ${MOST_WAIT_S}`)
      .transform((given) => Math.ceil(Math.min(given, MOST_WAIT_S) * 1000)),
  });
/** Long enough for a quick step to finish, short enough that a slow one never stalls the person. */
export const BriefWait = waitFor(2);

export const Empty = z.object({});
export const Failure = z.object({
  detail: text,
  code: text,
  fields: z.record(text, text).optional(),
  problems: z.array(AnyObject).optional().describe("For a flow: each with its line, column and message"),
  error: text.optional().describe("On ADK's routes: the same as detail"),
});

const ENDINGS = ["completed", "rejected", "expired", "cancelled", "failed"] as const;
export const RunStatus = z.enum(["running", "waiting", ...ENDINGS]);
export const TicketKind = z.enum(["approval", "confirmation", "question", "task", "recovery", "breakpoint"]);
const OUTCOMES = ["approved", "rejected", "answered", "expired", "failed"] as const;
export const TicketStatus = z.enum(["open", "cancelled", ...OUTCOMES]);

export const WireFile = z.object({ id: text, name: text, type: text, size: count });

const StepFailure = z.object({
  code: text,
  message: text,
  step: text.optional(),
  final: yesNo.optional(),
  gate: yesNo.optional(),
});
const StepState = z.object({
  status: z.enum(["pending", "running", "waiting", "skipped", ...ENDINGS]),
  output: AnyJson,
  error: StepFailure.optional(),
});

export const WireStep = StepState.extend({
  path: text,
  id: text,
  kind: text,
  input: AnyJson.optional(),
  attempts: count,
  started_at: time.optional(),
  ended_at: time.optional(),
  wake_at: time.optional(),
  ticket_id: text.optional(),
  child_run_id: text.optional(),
});
export type WireStep = z.infer<typeof WireStep>;

const RUN = {
  run_id: text,
  flow: text,
  status: RunStatus,
  requester: text,
  wake_at: time.nullable(),
  created_at: time,
  updated_at: time,
};

export const WireRunRow = z.object({
  ...RUN,
  requester_name: text,
  channel: text,
  result: text.nullable(),
  fork_of: text.nullable(),
  summary: text.optional().describe("In a list: its inputs in a line, as the card shows them"),
});
export type WireRunRow = z.infer<typeof WireRunRow>;

export const WireRun = z.object({
  ...RUN,
  inputs: AnyObject,
  ticket_id: text.nullable(),
  ticket_ids: ids,
  steps: z.record(text, StepState),
  outputs: AnyObject.nullable(),
  reply: text.nullable(),
  error: StepFailure.nullable(),
  reason: text.nullable(),
});
export type WireRun = z.infer<typeof WireRun>;

export const runToWire = (view: RunView): WireRun => snakeKeys(view);

export const WireCard = z.object({
  ticket_id: text,
  run_id: text,
  revision: count,
  kind: TicketKind,
  status: TicketStatus,
  title: text,
  requester: text,
  prompt: text.optional(),
  fields: z.array(z.object({ name: text, label: text, value: text, was: text.optional() })),
  thread: z.array(z.object({ by: text, text })),
  notes: z.array(text),
  expires_at: time.optional(),
  verdict: z.object({ tone: z.enum(["good", "bad", "neutral"]), text }).optional(),
  buttons: z.array(z.object({ label: text, action: text, data: text, style: text.optional() })),
  form: z.object({
    editable: z.record(text, z.enum(["any", "lower"])),
    fields: z.record(text, AnyObject),
    values: AnyObject,
    choices: z.array(z.object({ id: text, label: text.optional() })).optional(),
    schema: AnyObject.optional(),
    payload: AnyJson.optional(),
  }),
  attachments: z.array(WireFile),
  link: text.optional(),
});
export type WireCard = z.infer<typeof WireCard>;

export const WireStage = z.object({
  ticket_id: text,
  title: text,
  kind: TicketKind,
  status: TicketStatus,
  created_at: time,
  settled_at: time.nullable(),
});

export const WireTicket = WireStage.extend({
  run_id: text,
  root_run_id: text,
  flow: text,
  step: text,
  revision: count,
  prompt: text.nullable(),
  requester: text,
  values: AnyObject,
  original: AnyObject.nullable(),
  needed: count,
  votes: z.array(z.object({ by: text, seat: text, at: time, reason: text.optional() })),
  waiting_on: ids,
  names: z.record(text, text),
  timeline: z.array(z.looseObject({ at: time, type: text })),
  settlement: z
    .object({
      outcome: z.enum(OUTCOMES),
      by: text.optional(),
      approvers: ids.optional(),
      reason: text.optional(),
      edits: AnyObject.optional(),
      answer: AnyJson.optional(),
      stop: z.enum(["end", "halt"]).optional(),
    })
    .nullable(),
  expires_at: time.nullable(),
  withdrawn: z.object({ by: text.optional(), reason: text.optional() }).nullable(),
  can_decide: yesNo,
  card: WireCard,
});
export type WireTicket = z.infer<typeof WireTicket>;

export const WireUndelivered = z.object({
  ticket_id: text,
  channel: text,
  person: text.nullable().describe("Null for the approvals chat"),
  error: text.nullable(),
  gave_up: yesNo,
});

export function undeliveredToWire(copy: CardCopy): z.infer<typeof WireUndelivered> {
  const { ticketId, place, person = null, error = null, refused = false } = copy;
  return { ticket_id: ticketId, channel: place.channel, person, error, gave_up: refused };
}
