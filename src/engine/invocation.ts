import { approversOf } from "../flow/steps.js";
import type { FlowDefinition } from "../flow/types.js";
import { digest, type Json, type JsonObject, toJson } from "../json.js";
import { LIMITS } from "../limits.js";
import { type ActionContext, ActionError, type OutsideAction } from "./action.js";
import { conclude } from "./conclude.js";
import type { Outcome, StepEvent } from "./events.js";
import { type At, completed, failed, type Move, openTicket, runChild } from "./moves.js";
import { failureOf } from "./scope.js";
import type { ChildResult, Settlement } from "./types.js";

export interface Invocation {
  action: OutsideAction;
  input: JsonObject;
  context: Omit<ActionContext, "record" | "ask" | "call" | "delegate" | "park" | "progress">;
  memo: ReadonlyMap<string, Json>;
  mask<T extends Json>(value: T): T;
  /** Stores an event of the step while the action runs. */
  store(event: StepEvent): Promise<void>;
}

/** How an invocation ended, as the move to make once the run is in hand again. */
export interface Exit {
  move(at: At): Move;
  ending: "completed" | "failed" | "paused";
  /** It failed in a way that says something about the other side's health. */
  outage?: boolean;
}

/** Runs an action until it returns, throws or pauses. It never rejects. */
export function invoke({ action, input, context, memo, mask, store }: Invocation): Promise<Exit> {
  const { step } = context;
  const seen = new Map<string, number>();
  // The same thing asked twice, as in a loop, is two questions.
  const keyFor = (name: string): string => {
    seen.set(name, (seen.get(name) ?? 0) + 1);
    return `${name}:${seen.get(name)}`;
  };

  return new Promise((exit) => {
    /** A pause is not a throw, which a stray `catch` would swallow: the action is just left behind. */
    const answerOrPause = <T>(key: string, move: Exit["move"]): Promise<T> => {
      if (memo.has(key)) return Promise.resolve(structuredClone(memo.get(key)) as T);
      exit({ move, ending: "paused" });
      return new Promise(() => {});
    };
    const child = (
      flow: string | FlowDefinition,
      inputs: JsonObject,
      tolerant?: true,
    ): Promise<ChildResult> => {
      const key = keyFor(
        `call:${digest([typeof flow === "string" ? flow : flow.name, inputs]).slice(0, 16)}`,
      );
      return answerOrPause(key, (at) => runChild(at, flow, mask(toJson(inputs)), { key, tolerant }));
    };

    const full: ActionContext = {
      ...context,
      async record<T>(name: string, work: () => T | Promise<T>) {
        const key = keyFor(`record:${name}`);
        if (memo.has(key)) return structuredClone(memo.get(key)) as T;
        const value = mask(toJson(await work()));
        if (JSON.stringify(value).length > LIMITS.stepOutputBytes) {
          throw new ActionError("output_too_large", `"${name}" gave more than the limit of 5 MB.`, {
            final: true,
          });
        }
        await store({ type: "effect_recorded", step, key, value });
        return structuredClone(value) as T;
      },
      ask(given) {
        const { approvers, values = {}, ...rest } = mask(toJson(given)) as unknown as typeof given;
        const request = { ...rest, values, approvers: approversOf(approvers, "requester") };
        // Keyed by the question itself, so code that changed meanwhile never gets another's answer.
        const key = keyFor(`ask:${digest(request).slice(0, 16)}`);
        return answerOrPause<Settlement>(key, (at) => openTicket(at, "ask", request, key));
      },
      call: async (flow, inputs) => (await child(flow, inputs)).outputs ?? {},
      delegate: (flow, inputs) => child(flow, inputs, true),
      park: (name) =>
        answerOrPause(parkKey(name), () => ({ event: { type: "effect_parked", step, key: parkKey(name) } })),
      progress: (data) => store({ type: "emitted", step, name: "progress", data: mask(toJson(data)) }),
    };

    (async () => mask(toJson(await action.run(input, full))))().then(
      (output) => exit({ move: (at) => conclude(at, completed(output)), ending: "completed" }),
      (error) => exit(failure(error, mask)),
    );
  });
}

export function failure(error: unknown, mask: (text: string) => string): Exit {
  const cause = failureOf(error, mask);
  const outcome: Outcome = cause.code === "rejected" ? { status: "rejected", error: cause } : failed(cause);
  return {
    move: (at) => conclude(at, outcome),
    ending: "failed",
    outage: !cause.final && !(error instanceof ActionError && error.options.answered),
  };
}

export function parkKey(name: string): string {
  return `park:${name}`;
}
