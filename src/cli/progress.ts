import type { RunEvent } from "../engine/events.js";
import type { SnakeKeys } from "../http/wire.js";
import { isObject } from "../json.js";
import { oneLine } from "../text/visible.js";
import type { Connection } from "./connection.js";
import { path } from "./request.js";
import { brief } from "./show.js";

type WireEvent = RunEvent extends infer Event ? (Event extends object ? SnakeKeys<Event> : never) : never;

function emitted({ name, data }: Extract<WireEvent, { type: "emitted" }>): string {
  if (!isObject(data) || typeof data.message !== "string") return `emitted ${brief(name)}`;
  return `${typeof data.percent === "number" ? `${data.percent}% ` : ""}${brief(data.message)}`;
}

/** What an event says of its step. Undefined for the engine's bookkeeping. */
function wordsFor(event: WireEvent, verbose: boolean): string | undefined {
  switch (event.type) {
    case "step_started":
      return `started${verbose && event.input !== undefined ? ` with ${brief(event.input)}` : ""}`;
    case "step_skipped":
      return event.because === "if" ? "skipped" : "skipped after a failure";
    case "step_retrying": {
      const seconds = Math.round((event.wake_at - event.at) / 100) / 10;
      return `trying again in ${seconds} s${event.error ? `: ${brief(event.error.message)}` : ""}`;
    }
    case "ticket_opened":
      return "waiting for a person";
    case "emitted":
      return emitted(event);
    case "step_ended": {
      const { status, error, output } = event.outcome;
      if (status === "completed" && error) return `went on after an error: ${brief(error.message)}`;
      const detail = error?.message ?? (verbose ? output : undefined);
      return detail === undefined ? status : `${status}: ${brief(detail)}`;
    }
    default:
      return undefined;
  }
}

/** Reads a run's events, and those of its child runs, as they are written. */
export class Progress {
  readonly #children = new Map<string, Progress>();
  #from = 0;

  /** What happened before `since` is passed over. `prefix` names the steps that lead to a child run. */
  constructor(
    private readonly api: Connection,
    private readonly runId: string,
    private readonly options: { since: number; verbose: boolean },
    private readonly prefix = "",
  ) {}

  /** A line for each thing that has happened since the last call. */
  async *news(): AsyncGenerator<string> {
    const { api, options, prefix } = this;
    const { events } = await api.get<{ events: WireEvent[] }>(path`/api/runs/${this.runId}/events`, {
      from: this.#from,
    });
    this.#from += events.length;
    for (const event of events) {
      if (!("step" in event)) continue;
      const recent = event.at >= options.since;
      if (event.type === "child_started")
        this.#children.set(event.run, new Progress(api, event.run, options, `${prefix}${event.step}/`));
      if (event.type === "child_ended") {
        const child = this.#children.get(event.result.runId);
        this.#children.delete(event.result.runId);
        if (child && recent && !event.unborn) yield* child.news();
      }
      const words = recent && wordsFor(event, options.verbose);
      if (words) yield oneLine(`  ${prefix}${event.step}: ${words}`);
    }
    for (const child of this.#children.values()) yield* child.news();
  }
}
