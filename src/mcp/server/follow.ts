import { z } from "zod";
import type { RunEvent } from "../../engine/events.js";
import type { Run } from "../../engine/types.js";
import { textOf } from "../../flow/expression.js";
import { AnyJson } from "../../http/wire.js";
import { isObject } from "../../json.js";
import type { Call } from "./tool.js";

/** How far back in a run's history a reply looks, so that a long run costs no more than a short one. */
export const RECENT_EVENTS = 300;
const MOST_NOTICES = 5;

export const Notice = z.object({ step: z.string(), to: z.string(), message: z.string(), data: AnyJson });
type Notice = z.infer<typeof Notice>;

/** Follows a run and its child runs for one call, and passes their progress and `notify` events to the client. */
export class Follower {
  readonly #call: Call;
  readonly #since: number;
  /** The next position to read in each run. */
  readonly #positions = new Map<string, number>();
  #notices: { at: number; notice: Notice; path: (string | number)[] }[] = [];
  #sent = 0;

  /** Make it before acting on the run, so that nothing which the act causes is missed. */
  constructor(call: Call, run?: Run) {
    this.#call = call;
    this.#since = call.core.clock.now();
    if (run) this.#positions.set(run.id, Math.max(0, run.version - RECENT_EVENTS));
  }

  /** Resolves once `reached` is true, by default at the run's next pause or its end, or when the time is up. */
  async until(
    runId: string,
    timeoutMs: number,
    reached = async (run: Run) => run.status !== "running",
  ): Promise<void> {
    const { core, signal } = this.#call;
    const row = async (): Promise<Run> => (await core.store.read.runs.get(runId)) as Run;
    if (!this.#positions.has(runId)) this.#positions.set(runId, 0);
    const look = async (): Promise<boolean> => {
      await this.#catchUp();
      return reached(await row());
    };
    await core.watchers.until((await row()).rootId, look, { timeoutMs, signal });
    await this.#catchUp();
  }

  /** The latest `notify` events, for a client that was not connected then or shows no notifications. */
  notices(): Notice[] | undefined {
    const { compact } = this.#call;
    if (this.#notices.length === 0) return undefined;
    return this.#notices.map(({ notice, path }) => ({
      ...notice,
      message: compact.text(notice.message, [...path, "message"]),
      data: compact.value(notice.data, [...path, "data"]),
    }));
  }

  async #catchUp(): Promise<void> {
    for (const [runId, from] of this.#positions) {
      const events = await this.#call.core.store.read.streams.read<RunEvent>(runId, from);
      this.#positions.set(runId, from + events.length);
      for (const [i, event] of events.entries()) {
        if (event.type === "child_started" && !this.#positions.has(event.run))
          this.#positions.set(event.run, 0);
        if (event.type === "emitted") await this.#pass(runId, from + i, event);
      }
      // A child that has ended is not read again. The run that was asked for comes first, and may be resumed.
      if (events.at(-1)?.type === "run_ended" && runId !== this.#positions.keys().next().value)
        this.#positions.delete(runId);
    }
  }

  async #pass(
    runId: string,
    index: number,
    { name, data, step, at }: Extract<RunEvent, { type: "emitted" }>,
  ): Promise<void> {
    const { send, progressToken } = this.#call;
    const fields = isObject(data) ? data : {};
    const message = textOf(fields.message ?? data);
    if (name === "notify") {
      const notice = { step, to: String(fields.to), message, data: fields.data ?? null };
      const path = ["events", runId, index, "data"];
      this.#notices = [...this.#notices, { at, notice, path }]
        .sort((a, b) => a.at - b.at)
        .slice(-MOST_NOTICES);
    }
    if (at < this.#since || (name !== "notify" && name !== "progress")) return;
    await send(
      name === "progress" && progressToken !== undefined
        ? { method: "notifications/progress", params: { progressToken, progress: ++this.#sent, message } }
        : {
            method: "notifications/message",
            params: { level: "info", logger: name, data: { ...fields, run_id: runId, step, message } },
          },
    );
  }
}
