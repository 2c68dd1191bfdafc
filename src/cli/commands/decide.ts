import type { Decision } from "../../approvals/types.js";
import { CountersignError } from "../../errors.js";
import type { WireCard, WireTicket } from "../../http/wire.js";
import type { Json } from "../../json.js";
import { quoted } from "../../text/near.js";
import type { Cli } from "../cli.js";
import type { Connection } from "../connection.js";
import { badUsage } from "../exit.js";
import { carryOn, type Following, getTicket } from "../follow.js";
import { path } from "../request.js";
import { fieldsIn } from "../show.js";
import { exactJsonIn, readJson, readObject, readPairs, readValue } from "../values.js";

interface DecideOptions extends Following {
  reason?: string;
  edit?: string[];
  edits?: string;
  answer?: string;
  revision?: number;
}

interface AnswerOptions extends Following {
  input?: string[];
  reason?: string;
  stop?: Decision["stop"];
}

/** Undefined where the caller may not see it: the decision is sent all the same, to be refused and audited. */
function peek(api: Connection, id: string): Promise<WireTicket | undefined> {
  if (id.startsWith("r_")) badUsage(`That is a run's id. To see its tickets: countersign status ${id}`);
  return getTicket(api, id).catch((error) => {
    if (!(error instanceof CountersignError)) throw error;
    if (error.kind === "forbidden") return undefined;
    if (error.code !== "unknown_ticket") throw error;
    const message = `There is no ticket ${quoted(id)}. For the open ones: countersign list tickets`;
    throw new CountersignError(error.kind, error.code, message);
  });
}

function withFix(error: unknown, id: string, { as }: Following): unknown {
  if (!(error instanceof CountersignError)) return error;
  const fix =
    error.code === "stale_revision"
      ? `See the values with \`countersign status ${id}\`, then give their --revision.`
      : error.kind === "forbidden" && as === undefined && "Say who decides with --as <person>.";
  return fix ? new CountersignError(error.kind, error.code, `${error.message}\n${fix}`) : error;
}

function send(
  cli: Cli,
  api: Connection,
  id: string,
  decision: Decision,
  options: Following,
): Promise<number> {
  return carryOn(cli, api, options, async () => {
    try {
      return (await api.post<{ ticket: WireTicket }>(path`/api/tickets/${id}/decision`, decision)).ticket
        .root_run_id;
    } catch (error) {
      throw withFix(error, id, options);
    }
  });
}

export async function decide(
  cli: Cli,
  id: string,
  decision: Decision["decision"],
  options: DecideOptions,
): Promise<number> {
  const { reason, revision } = options;
  const json = await readObject(cli, options.edits, "--edits");
  const answer = options.answer === undefined ? undefined : await readJson(cli, options.answer, "--answer");
  const api = await cli.connectAsPerson(options);
  const fields = (await peek(api, id))?.card.form.fields;
  const edits = { ...json, ...(await readPairs(options.edit, fields, api.me.time_zone)) };
  return send(cli, api, id, { decision, reason, revision, edits, answer }, options);
}

async function readAnswer(
  cli: Cli,
  api: Connection,
  text: string,
  ticket: WireTicket | undefined,
): Promise<Json> {
  const { choices, schema }: Partial<WireCard["form"]> = ticket?.card.form ?? {};
  const json = exactJsonIn(text);
  if (typeof json === "string") return json;
  if (choices) return text;
  // Free text may start with @ or be a number, and is still text.
  if (!schema && ticket?.kind === "question") return typeof json === "object" && json !== null ? json : text;
  if (schema?.type !== "string" && /^[@{]/.test(text)) return readJson(cli, text, "The answer");
  return readValue(schema ?? {}, text, api.me.time_zone);
}

export async function answer(
  cli: Cli,
  id: string,
  text: string | undefined,
  options: AnswerOptions,
): Promise<number> {
  const { input, reason, stop } = options;
  if (text !== undefined && input) badUsage("Give the answer either whole or with -i, not both.");
  if (text === undefined && !input && !stop)
    badUsage("Give the answer: a choice, text or JSON, or a form's fields with -i name=value.");
  const api = await cli.connectAsPerson(options);
  const ticket = await peek(api, id);
  const answer =
    text === undefined
      ? input && (await readPairs(input, fieldsIn(ticket?.card.form.schema), api.me.time_zone))
      : await readAnswer(cli, api, text, ticket);
  return send(cli, api, id, { decision: "answer", answer, reason, stop }, options);
}
