import { formatTime } from "../../approvals/format.js";
import { ANYONE } from "../../approvals/types.js";
import { formatProblem, type Problem } from "../../flow/problems.js";
import type { WireFlow } from "../../http/routes/flows.js";
import type { WireRunRow, WireTicket } from "../../http/wire.js";
import type { Acting, Cli } from "../cli.js";
import { brief } from "../show.js";

interface Paged extends Acting {
  json?: boolean;
  flow?: string;
  status?: string;
  requester?: string;
  limit?: number;
  after?: string;
}

function noteMore({ terminal }: Cli, next: string | null): void {
  if (next) terminal.note(`There are more. For the next page, add: --after ${next}`);
}

export async function flows(
  cli: Cli,
  {
    as,
    json,
    ...filter
  }: Acting & { json?: boolean; tag?: string; search?: string; sort?: string; deleted?: boolean },
): Promise<void> {
  const api = await cli.connect({ as });
  const reply = await api.get<{ flows: WireFlow[]; problems: Problem[] }>("/api/flows", filter);
  if (json) return cli.terminal.json(reply);
  for (const problem of reply.problems) cli.terminal.note(formatProblem(problem));
  cli.terminal.list(
    ["FLOW", "VERSION", "INPUTS", "DESCRIPTION"],
    reply.flows.map((flow) => [
      flow.name,
      `${flow.version}`,
      Object.keys(flow.inputs).join(", "),
      brief(flow.description ?? ""),
    ]),
    Object.keys(filter).length > 0
      ? "No flow matches."
      : `There are no flows in ${api.config.flowsDir}. For a start: countersign init`,
  );
}

export async function runs(cli: Cli, { as, json, ...filter }: Paged): Promise<void> {
  const api = await cli.connect({ as });
  const reply = await api.get<{ runs: WireRunRow[]; next: string | null }>("/api/runs", filter);
  if (json) return cli.terminal.json(reply);
  cli.terminal.list(
    ["RUN", "FLOW", "STATUS", "REQUESTER", "STARTED"],
    reply.runs.map((run) => [
      run.run_id,
      run.flow,
      run.status,
      run.requester,
      formatTime(run.created_at, api.me.time_zone),
    ]),
    "No runs.",
  );
  noteMore(cli, reply.next);
}

/** With `--as`, that person's inbox. */
export async function tickets(cli: Cli, { as, json, ...filter }: Paged): Promise<void> {
  const api = await cli.connect({ as });
  const query = as === undefined ? { scope: "all", status: "open", ...filter } : filter;
  const reply = await api.get<{ tickets: WireTicket[]; next: string | null }>("/api/tickets", query);
  if (json) return cli.terminal.json(reply);
  cli.terminal.list(
    ["TICKET", "KIND", "REQUESTER", "WAITS FOR", "TITLE"],
    reply.tickets.map(({ ticket_id, kind, requester, waiting_on, status, title }) => {
      const who = waiting_on.map((id) => (id === ANYONE ? "anyone else" : id)).join(", ");
      return [ticket_id, kind, requester, who || `(${status})`, brief(title)];
    }),
    "No tickets.",
  );
  noteMore(cli, reply.next);
}
