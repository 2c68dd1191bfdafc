import type { Decision } from "../approvals/types.js";
import { CountersignError, messageOf } from "../errors.js";
import type { Fields, JsonSchema } from "../flow/types.js";
import { mismatchesOf } from "../flow/values.js";
import type { WireTicket } from "../http/wire.js";
import type { Json, JsonObject } from "../json.js";
import type { Cli } from "./cli.js";
import type { Connection } from "./connection.js";
import { path } from "./request.js";
import { brief, cardText, fieldsIn, takesAnswer } from "./show.js";
import { readValue } from "./values.js";

/** The person pressed Ctrl-C or Ctrl-D. */
class Left extends Error {}

/** Puts tickets and missing inputs to the person at the terminal. */
export class Prompts {
  constructor(
    private readonly cli: Cli,
    private readonly api: Connection,
  ) {}

  /** Undefined if the person left. */
  inputs(fields: Fields): Promise<JsonObject | undefined> {
    return unlessLeft(this.#form(fields, Object.keys(fields)));
  }

  /** False if the person left it open. A refused answer is asked for again. */
  async settle(ticket: WireTicket): Promise<boolean> {
    const { terminal } = this.cli;
    terminal.note(`\n${cardText(ticket.card, this.api.me.time_zone)}\nCtrl-C leaves it for later.`);
    for (;;) {
      const decision = await unlessLeft(this.#decision(ticket));
      if (!decision) return false;
      try {
        const body = { ...decision, revision: ticket.revision };
        await this.api.post(path`/api/tickets/${ticket.ticket_id}/decision`, body);
        return true;
      } catch (error) {
        if (!(error instanceof CountersignError)) throw error;
        // Somebody else has settled or edited it meanwhile.
        const overtaken = error.kind === "conflict";
        if (!overtaken && error.kind !== "invalid") throw error;
        terminal.note(error.message);
        if (overtaken) return true;
      }
    }
  }

  async #decision(ticket: WireTicket): Promise<Decision> {
    if (takesAnswer(ticket)) return { decision: "answer", answer: await this.#answer(ticket) };
    const question = ticket.kind === "breakpoint" ? "Carry on?" : "Approve?";
    if ((await this.#value(question, { type: "boolean" })) !== true) {
      return { decision: "reject", reason: (await this.#line("Reason (optional): ")).trim() || undefined };
    }
    const wantsValues = ticket.kind === "confirmation" && fieldsIn(ticket.card.form.schema);
    return { decision: "approve", answer: wantsValues ? await this.#answer(ticket) : undefined };
  }

  async #answer({ kind, card }: WireTicket): Promise<Json | undefined> {
    const { choices, schema } = card.form;
    if (choices) {
      const listed = choices.map(
        ({ id, label }, i) => `  ${i + 1}. ${brief(label ? `${id}: ${label}` : id)}`,
      );
      this.cli.terminal.note(listed.join("\n"));
      const typed = (await this.#line("Choice: ")).trim();
      return (choices.find(({ id }) => id === typed) ?? choices[Number(typed) - 1])?.id ?? typed;
    }
    const fields = fieldsIn(schema);
    if (fields) return this.#form(fields, Array.isArray(schema?.required) ? schema.required : []);
    return this.#value("Answer", schema ?? (kind === "question" ? { type: "string" } : {}));
  }

  async #form(fields: Fields, required: Json[]): Promise<JsonObject> {
    const values: [string, Json][] = [];
    for (const [name, schema] of Object.entries(fields)) {
      const label = typeof schema.title === "string" ? schema.title : name;
      const value = await this.#value(
        label,
        schema,
        !required.includes(name) || schema.default !== undefined,
      );
      if (value !== undefined) values.push([name, value]);
    }
    return Object.fromEntries(values);
  }

  async #value(label: string, schema: JsonSchema, optional = false): Promise<Json | undefined> {
    const options = Array.isArray(schema.enum)
      ? schema.enum.map(brief)
      : schema.type === "boolean" && ["yes", "no"];
    const usual = optional ? ` [${brief(schema.default ?? "optional")}]` : "";
    for (;;) {
      const text = await this.#line(`${label}${options ? ` (${options.join("/")})` : ""}${usual}: `);
      if (text.trim() === "" && optional) return undefined;
      if (text.trim() === "") continue;
      try {
        const value = await readValue(schema, text.trim(), this.api.me.time_zone);
        const fault = faultIn(schema, value);
        if (!fault) return value;
        this.cli.terminal.note(fault);
      } catch (error) {
        this.cli.terminal.note(messageOf(error));
      }
    }
  }

  async #line(prompt: string): Promise<string> {
    const line = await this.cli.terminal.ask(prompt, { signal: this.cli.interruption() });
    if (line === undefined) throw new Left();
    return line;
  }
}

/** Told at once, so that one wrong value does not cost the whole form. The service has the last word. */
function faultIn(schema: JsonSchema, value: Json): string | undefined {
  try {
    const [first] = mismatchesOf(schema, structuredClone(value));
    return first && `${first.path.join(".") || "It"} ${first.message}.`;
  } catch {
    // A field may refer to a schema outside itself.
    return undefined;
  }
}

function unlessLeft<T>(asking: Promise<T>): Promise<T | undefined> {
  return asking.catch((error) => (error instanceof Left ? undefined : Promise.reject(error)));
}
