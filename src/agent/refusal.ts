import { outcomeOf } from "../approvals/ending.js";
import { ActionError } from "../engine/action.js";
import { REVIEW_STEP } from "./launch.js";
import type { Ended } from "./outcome.js";
import type { LaunchedCall } from "./think.js";

/** A call of an agent that works as a step or as a tool, with its run's ending. */
export type MadeCall = LaunchedCall & Ended;

function endingOf({ view, tickets }: Ended) {
  return outcomeOf(view.runId, view.status, tickets);
}

function wasRefused(made: MadeCall): boolean {
  const { launch, view, tickets } = made;
  const reviewed = typeof launch.flow !== "string" && view.steps[REVIEW_STEP]?.status === "rejected";
  // A review's reason is advice to the model, which is free to go another way.
  if (reviewed && view.reason) return false;
  return tickets.length > 0 && ["rejected", "expired"].includes(endingOf(made));
}

function wasApproved(made: MadeCall): boolean {
  return endingOf(made) === "completed" && made.tickets.some(({ status }) => status === "approved");
}

/**
 * The model hears of a refusal and may amend its call. Where the refusal stays the last word, it ends
 * the agent's run too, or the steps after it would go on as if a person had agreed. As in a loop, a
 * tool that got some of its calls through was not refused.
 */
export function standingRefusal(calls: MadeCall[]): ActionError | undefined {
  const index = calls.findLastIndex((made) => wasRefused(made) || wasApproved(made));
  const last = calls[index];
  if (!last || !wasRefused(last)) return undefined;
  const gotThrough = calls.some(
    (made, at) =>
      made.call.name === last.call.name && (at > index ? endingOf(made) === "completed" : wasApproved(made)),
  );
  if (gotThrough) return undefined;
  const reason = endingOf(last) === "expired" ? "Nobody decided it in time." : last.view.reason;
  return new ActionError("rejected", reason ?? "The request was rejected.", { answered: true });
}
