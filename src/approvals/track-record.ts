import type { Engine, RunView } from "../engine/types.js";
import type { FlowDefinition } from "../flow/types.js";
import type { Reader } from "../store/types.js";
import { formatMoney, isMoney } from "./format.js";
import type { Ticket } from "./types.js";

// The requester's recent requests in the same flow, which help an approver to decide.

const HISTORY_DAYS = 30;
const HISTORY_RUNS = 10;

export async function recentRuns(reader: Reader, engine: Engine, ticket: Ticket): Promise<RunView[]> {
  const since = ticket.createdAt - HISTORY_DAYS * 86_400_000;
  const filter = {
    requester: ticket.requester,
    flow: ticket.flow,
    since,
    after: ticket.rootId,
    limit: HISTORY_RUNS,
  };
  return Promise.all((await reader.runs.list(filter)).items.map((run) => engine.view(run.id)));
}

export function historyNote(runs: RunView[], flow: FlowDefinition): string[] {
  if (runs.length === 0) return [];
  const through = runs.filter((run) => run.status === "completed");
  const totals = new Map<unknown, number>();
  for (const { inputs } of through) {
    const money = Object.keys(inputs).find((name) => isMoney(name, flow.inputs?.[name], inputs));
    if (money) totals.set(inputs.currency, (totals.get(inputs.currency) ?? 0) + (inputs[money] as number));
  }
  const sums = [...totals]
    .map(([currency, sum]) => formatMoney(Number(sum.toFixed(4)), currency as string))
    .join(" and ");
  const count = (...statuses: string[]): number => runs.filter((run) => statuses.includes(run.status)).length;
  const parts = [
    [through.length, `went through${sums && ` (${sums})`}`],
    [count("waiting", "running"), "open"],
    [count("rejected"), "rejected"],
    [count("expired", "cancelled", "failed"), "ended otherwise"],
  ].filter(([n]) => n !== 0);
  const span =
    runs.length === HISTORY_RUNS
      ? `Their last ${HISTORY_RUNS} such requests`
      : `Their last ${HISTORY_DAYS} days`;
  return [`${span}: ${parts.map((part) => part.join(" ")).join(", ")}`];
}
