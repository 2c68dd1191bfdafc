import type { Tx } from "../../store/types.js";

/** Takes a conversation as far as it can go. One runs at a time for each conversation. */
export const TURN_JOB = "agent.turn";
/** A timer for a turn. It stays out of the lane, which a job that waits would hold up. */
export const WAKE_JOB = "agent.wake";
/** Tells an ending plainly if the model has not told it by then. It waits for nothing else. */
export const OVERDUE_JOB = "agent.overdue";

/** Leaves time to deliver within 30 s. */
export const TELL_WITHIN_MS = 20_000;

export interface Nudge {
  key: string;
  /** The run that has news. */
  runId?: string;
}

export function nudge(tx: Tx, payload: Nudge): Promise<void> {
  return tx.jobs.add({ kind: TURN_JOB, lane: `conversation:${payload.key}`, payload });
}

export function setWake(tx: Tx, key: string, runAt: number): Promise<void> {
  return tx.jobs.add({ kind: WAKE_JOB, key: `${WAKE_JOB}:${key}`, runAt, payload: { key } });
}

export function clearWake(tx: Tx, key: string): Promise<void> {
  return tx.jobs.remove(`${WAKE_JOB}:${key}`);
}

export function setOverdue(tx: Tx, payload: Required<Nudge>, now: number): Promise<void> {
  return tx.jobs.add({
    kind: OVERDUE_JOB,
    key: `${OVERDUE_JOB}:${payload.runId}`,
    runAt: now + TELL_WITHIN_MS,
    payload,
  });
}

export function clearOverdue(tx: Tx, runId: string): Promise<void> {
  return tx.jobs.remove(`${OVERDUE_JOB}:${runId}`);
}
