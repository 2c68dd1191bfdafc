import { maySee } from "../../approvals/approvals.js";
import type { Ticket } from "../../approvals/types.js";
import type { Core } from "../../core.js";
import type { Run } from "../../engine/types.js";
import type { Actor } from "../../people/types.js";
import type { Change, Changes } from "../changes.js";
import { type Route, route } from "../route.js";
import { openEventStream } from "../sse.js";

/** A reader needs only the last change to each thing. */
function latest(changes: Change[]): Change[] {
  const last = new Map(changes.map((change) => [change.runId ?? change.event, change]));
  return [...last.values()].sort((a, b) => a.position - b.position);
}

export function eventRoutes({ store, people }: Core, changes: Changes): Route[] {
  const reading = new Map<Change, Promise<[Run | undefined, Ticket[]]>>();

  async function concerns(change: Change, actor: Actor): Promise<boolean> {
    if (change.event !== "run" || people.isAdmin(actor)) return true;
    // Every stream wakes for the same change, and they share one read.
    const read =
      reading.get(change) ??
      Promise.all([store.read.runs.get(change.runId), store.read.tickets.ofRoot(change.runId)]).finally(() =>
        reading.delete(change),
      );
    reading.set(change, read);
    const [run, tickets] = await read;
    return run !== undefined && maySee(run, tickets, actor.id, people.directory());
  }

  return [
    route({
      method: "GET",
      path: "/api/events",
      summary: "Server-sent events with the id of each run that changes and that the caller may see.",
      holds: true,
      headers: { "Last-Event-ID": "Resumes after this event." },
      reply: "text/event-stream",
      async handle({ req, res, actor, signal }) {
        const stream = openEventStream(res);
        const idOf = (position: number): string => `${changes.epoch}.${position}`;
        const [epoch, last] = (req.get("last-event-id") ?? "").split(".");
        let position = epoch === changes.epoch ? Number.parseInt(last ?? "", 10) : Number.NaN;
        if (changes.after(position)) stream.send({ resumed: true }, { event: "ready", id: idOf(position) });
        while (!signal.aborted) {
          const missed = changes.after(position);
          position = changes.position;
          if (!missed) stream.send({ resumed: false }, { event: "ready", id: idOf(position) });
          for (const change of latest(missed ?? [])) {
            if (!(await concerns(change, actor))) continue;
            stream.send({ run_id: change.runId }, { event: change.event, id: idOf(change.position) });
          }
          await changes.wait(position, signal);
        }
        stream.end();
      },
    }),
  ];
}
