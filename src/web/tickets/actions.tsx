import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { formatFields } from "../../approvals/format.js";
import type { Decision } from "../../approvals/types.js";
import type { Fields, JsonSchema } from "../../flow/types.js";
import type { JsonObject } from "../../json.js";
import { LIMITS } from "../../limits.js";
import { post } from "../lib/api.js";
import { plain, READER_ZONE } from "../lib/format.js";
import { announce } from "../lib/live.js";
import { useSession } from "../lib/session.js";
import type { Ticket } from "../lib/wire.js";
import { Button } from "../ui/button.js";
import { asObject, schemaOf } from "../ui/controls.js";
import { Controls, Form, Sending, useForm } from "../ui/form.js";
import type { Deciding } from "./use-decision.js";
import { Values } from "./values.js";

type Part = "edit" | "reason" | "ask";

export const REASON: Fields = { reason: { type: "string", maxLength: LIMITS.reasonChars, default: "" } };

/** What the person who may decide can do with an open ticket. */
export function Actions({ deciding }: { deciding: Deciding }) {
  const { kind } = deciding.ticket;
  const answered = kind === "question" || kind === "task" || kind === "recovery";
  return answered ? <Answer deciding={deciding} /> : <Verdict deciding={deciding} />;
}

/** A form's fields for one answer. The members of an object show under their own names. */
function answerField(schema: JsonSchema): Fields {
  const members = Object.keys(asObject(schema.properties) ?? {});
  return { answer: members.length ? { ...schema, title: "" } : schema };
}

function Answer({ deciding: { ticket, decide, busy, error } }: { deciding: Deciding }) {
  const { choices, schema } = ticket.card.form;
  const free: JsonSchema = ticket.kind === "task" ? {} : { type: "string", maxLength: LIMITS.messageChars };
  const form = useForm(choices ? {} : answerField(schema ?? free));
  return (
    <Sending onSubmit={() => decide(() => ({ decision: "answer", answer: form.read().answer ?? {} }))}>
      <Controls form={form} error={error} />
      <div class="row">
        {choices?.map(({ id }, index) => (
          <Button key={id} busy={busy} onClick={() => decide(() => ({ decision: "answer", answer: id }))}>
            {ticket.card.buttons[index]?.label}
          </Button>
        )) ?? (
          <Button look="primary" submit busy={busy}>
            Send answer
          </Button>
        )}
      </div>
    </Sending>
  );
}

/** The fields that an approver may change, and what they hold now. */
function editsOf({ kind, card: { form } }: Ticket): { fields: Fields; values: JsonObject } {
  if (kind === "breakpoint") {
    const state = { inputs: {}, vars: {}, steps: {} };
    const parts = Object.keys(state).map((name) => [name, { type: "object" }]);
    return { fields: Object.fromEntries(parts), values: { ...state, ...form.values } };
  }
  const fields = Object.entries(form.editable).map(([name, rule]) => {
    const schema = form.fields[name] ?? schemaOf(form.values[name]);
    return [
      name,
      rule === "lower" ? { ...schema, description: "You may lower this, but not raise it." } : schema,
    ];
  });
  return { fields: Object.fromEntries(fields), values: form.values };
}

function Verdict({ deciding: { ticket, decide, busy, error } }: { deciding: Deciding }) {
  const [part, setPart] = useState<Part>();
  const { schema, payload } = ticket.card.form;
  const editable = editsOf(ticket);
  const edit = useForm(editable.fields, editable.values);
  const reason = useForm(REASON);
  const asksPayload =
    ticket.kind === "confirmation" && (schema || (payload !== undefined && payload !== null));
  const answer = useForm(
    asksPayload ? answerField(schema ?? schemaOf(payload)) : {},
    payload === undefined ? {} : { answer: payload },
  );

  const box = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    if (part) box.current?.querySelector<HTMLElement>(".ticket-part :is(input, textarea, select)")?.focus();
  }, [part]);

  // Only what is on screen counts: closing the edit or the reason leaves it out of the decision.
  const changes = (lenient = false): JsonObject => {
    const typed = Object.entries(part === "edit" ? edit.read(lenient) : {});
    return Object.fromEntries(
      typed.filter(
        ([name, value]) => name in editable.fields && plain(value) !== plain(editable.values[name]),
      ),
    );
  };
  const why = () =>
    part === "edit" || part === "reason" ? plain(reason.read().reason) || undefined : undefined;
  const approval = (): Decision => {
    const edits = Object.keys(changes()).length ? changes() : undefined;
    if (ticket.kind === "breakpoint") return { decision: "approve", reason: why(), answer: edits };
    return {
      decision: "approve",
      reason: why(),
      edits,
      answer: asksPayload ? answer.read().answer : undefined,
    };
  };
  const draft = changes(true);
  const compared = formatFields(
    { ...editable.values, ...draft },
    editable.fields,
    READER_ZONE,
    editable.values,
  ).filter(({ name }) => name in draft);

  const opener = (name: Part, label: string, shortcut: string) => (
    <Button
      look="quiet"
      small
      shortcut={shortcut}
      expanded={part === name}
      onClick={() => setPart(part === name ? undefined : name)}
    >
      {label}
    </Button>
  );
  const offered = (action: string) => ticket.card.buttons.find((button) => button.action === action)?.label;

  return (
    <div class="stack" ref={box}>
      {(asksPayload || (error && part !== "edit")) && (
        <Controls form={answer} error={part === "edit" ? undefined : error} />
      )}
      {(part === "edit" || part === "reason") && (
        <div class="ticket-part stack">
          {part === "edit" && <Controls form={edit} error={error} />}
          {compared.length > 0 && (
            <section class="stack tight" aria-label="Before and after">
              <h3>Before and after</h3>
              <Values fields={compared} />
            </section>
          )}
          <Controls form={reason} />
        </div>
      )}
      <div class="row ticket-actions">
        <Button look="approve" icon="check" shortcut="a" busy={busy} onClick={() => decide(approval)}>
          {offered("approve")}
        </Button>
        <Button
          look="danger"
          icon="cross"
          shortcut="r"
          busy={busy}
          onClick={() => decide(() => ({ decision: "reject", reason: why() }))}
        >
          {offered("reject")}
        </Button>
        {compared.length > 0 && ticket.kind !== "breakpoint" && (
          <Button
            busy={busy}
            onClick={() =>
              decide(
                () => ({ ...approval(), decision: "edit", answer: undefined }),
                () => setPart(undefined),
              )
            }
          >
            Save edit only
          </Button>
        )}
        <div class="row">
          {edit.controls.length > 0 && opener("edit", "Edit", "e")}
          {opener("reason", "Add a reason", "n")}
          {offered("ask") && opener("ask", "Ask a question", "q")}
        </div>
      </div>
      {part === "ask" && (
        <Comment
          ticket={ticket}
          label="Your question"
          verb="Send question"
          onDone={() => setPart(undefined)}
        />
      )}
    </div>
  );
}

function Comment({
  ticket,
  label,
  verb,
  onDone,
}: {
  ticket: Ticket;
  label: string;
  verb: string;
  onDone?(): void;
}) {
  const comment = async (values: JsonObject) => {
    await post(`/api/tickets/${ticket.ticket_id}/comment`, values);
    announce(ticket.root_run_id);
    onDone?.();
  };
  const fields = { text: { type: "string", title: label, maxLength: LIMITS.reasonChars } };
  return (
    <div class="ticket-part">
      <Form fields={fields} verb={verb} onSubmit={comment} onCancel={onDone} />
    </div>
  );
}

export function awaitsReply(ticket: Ticket, person: string): boolean {
  const last = ticket.timeline.findLast(({ type }) => type === "asked" || type === "replied");
  return ticket.status === "open" && ticket.requester === person && last?.type === "asked";
}

/** The requester's answer to an approver's question. */
export function Reply({ ticket }: { ticket: Ticket }) {
  const { id } = useSession();
  return awaitsReply(ticket, id) ? <Comment ticket={ticket} label="Your reply" verb="Send reply" /> : null;
}
