import { humanize } from "../../text/humanize.js";
import type { RunRow } from "../lib/wire.js";

export const STATUSES: RunRow["status"][] = [
  "running",
  "waiting",
  "completed",
  "rejected",
  "expired",
  "cancelled",
  "failed",
];

/** A run's status as chat words it. Not for steps: one that was stopped is no withdrawal. */
export const statusName = (status: string): string =>
  status === "cancelled" ? "Withdrawn" : humanize(status);

export const hasEnded = ({ status }: RunRow): boolean => status !== "running" && status !== "waiting";
