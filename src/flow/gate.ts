import { questionOf } from "./steps.js";
import type { Step } from "./types.js";

/** An approval, or a question that can end the run as rejected. */
export function isGate(step: Step): boolean {
  return "approval" in step || ("ask" in step && Boolean(questionOf(step.ask).reject?.length));
}
