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

export const hasEnded = ({ status }: RunRow): boolean => status !== "running" && status !== "waiting";
