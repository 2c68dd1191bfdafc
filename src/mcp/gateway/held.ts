import type { CallToolResult, Progress } from "@modelcontextprotocol/sdk/types.js";
import { hasEnded } from "../../agent/outcome.js";
import type { Core } from "../../core.js";
import { Watchers } from "../../engine/watchers.js";
import type { FlowDefinition } from "../../flow/types.js";
import { digest, isObject, type JsonObject } from "../../json.js";
import type { Actor } from "../../people/types.js";
import type { Reader } from "../../store/types.js";
import { CALL_STEP, endedResult, pendingResult, progressText, type Standing } from "./results.js";

const HELD_CALLS = "mcp_held_calls";
/** Long enough for a decision made before a few days off. After it, the same call is a new request. */
const COLLECT_WITHIN_MS = 7 * 86_400_000;
const OPENING_MS = 5_000;

interface HeldCall {
  actor: Actor;
  server: string;
  tool: string;
  args: JsonObject;
}

export interface Waiting {
  waitMs: number;
  signal: AbortSignal;
  onProgress(progress: Progress): void;
}

const keyOf = ({ actor, server, tool, args }: HeldCall): string => digest([actor.id, server, tool, args]);

/** The gate is inside `mcp.call`. The second step makes the card and the log show a tool's error as a failure. */
function flowOf({ server, tool }: HeldCall): FlowDefinition {
  const output = `steps.${CALL_STEP}.output`;
  return {
    name: `${server}.${tool}`,
    inputs: { tool: { type: "string" }, arguments: { type: "object" } },
    steps: [
      {
        id: CALL_STEP,
        action: "mcp.call",
        with: { server, tool: "${{ inputs.tool }}", args: "${{ inputs.arguments }}", allow_error: true },
      },
      {
        id: "tool_error",
        if: `has(${output}.is_error) && ${output}.is_error`,
        action: "workflow.fail",
        with: { reason: `\${{ ${output}.text }}` },
      },
    ],
  };
}

/** Calls that need approval. Each is a run, which a row ties to its caller and arguments until it is collected. */
export class HeldCalls {
  readonly #watchers: Watchers;

  constructor(private readonly core: Core) {
    this.#watchers = new Watchers(core.store);
  }

  /** The run of the same call by the same person, if its ending has yet to be collected. */
  async find(call: HeldCall, reader: Reader = this.core.store.read): Promise<string | undefined> {
    const runId = await reader.records.get<string>(HELD_CALLS, keyOf(call));
    const run = runId === undefined ? undefined : await reader.runs.get(runId);
    const stale = run && hasEnded(run) && run.updatedAt + COLLECT_WITHIN_MS < this.core.clock.now();
    return stale ? undefined : run?.id;
  }

  start(call: HeldCall): Promise<string> {
    const { store, engine } = this.core;
    return store.transaction(async (tx) => {
      await tx.lock(`${HELD_CALLS}:${keyOf(call)}`);
      const joined = await this.find(call, tx);
      if (joined) return joined;
      const inputs = { tool: call.tool, arguments: call.args };
      const { runId } = await engine.startIn(tx, { flow: flowOf(call), inputs, actor: call.actor });
      await tx.records.put(HELD_CALLS, keyOf(call), runId);
      return runId;
    });
  }

  /** The run's ending, or else that it is pending. A caller who has gone away collects nothing. */
  async collect(call: HeldCall, runId: string, waiting: Waiting): Promise<CallToolResult> {
    const standing = await this.#follow(runId, waiting);
    if (!hasEnded(standing.run) || waiting.signal.aborted) return pendingResult(standing);
    await this.core.store.transaction(async (tx) => {
      await tx.lock(`${HELD_CALLS}:${keyOf(call)}`);
      if ((await tx.records.get(HELD_CALLS, keyOf(call))) === runId)
        await tx.records.remove(HELD_CALLS, keyOf(call));
    });
    return endedResult(standing);
  }

  async #standing(runId: string): Promise<Standing> {
    const run = await this.core.engine.view(runId);
    return { run, tickets: await this.core.store.read.tickets.ofRoot(runId) };
  }

  /** Reports at each change and every few seconds, which keeps a client's own timeout from running out. */
  async #follow(runId: string, { waitMs, signal, onProgress }: Waiting): Promise<Standing> {
    const { engine } = this.core;
    // However short the wait, the answer should name the ticket.
    if (waitMs < OPENING_MS) await engine.settled(runId, { timeoutMs: OPENING_MS, signal });
    let [progress, position] = [0, 0];
    const ended = async (): Promise<boolean> => {
      const standing = await this.#standing(runId);
      if (hasEnded(standing.run)) return true;
      const events = await engine.events(runId, position);
      position += events.length;
      const said = events.findLast((event) => event.type === "emitted")?.data;
      onProgress({
        progress: ++progress,
        message: isObject(said) ? String(said.message) : progressText(standing),
      });
      return false;
    };
    await this.#watchers.until(runId, ended, { timeoutMs: waitMs, signal });
    return this.#standing(runId);
  }
}
