import { CountersignError, type ErrorKind } from "../errors.js";
import { LIMITS } from "../limits.js";
import { nameOn, namesOn } from "./format.js";
import type { Ticket } from "./types.js";

export function refuse(
  kind: ErrorKind,
  code: string,
  message: string,
  fields?: Record<string, string>,
): never {
  throw new CountersignError(kind, code, message, fields);
}

export function unknownTicket(): never {
  return refuse("not_found", "unknown_ticket", "Ticket not found");
}

export function requireOpen(ticket: Ticket): void {
  const { status, settlement } = ticket;
  if (status === "open") return;
  const by = settlement?.approvers
    ? namesOn(ticket, settlement.approvers)
    : nameOn(ticket, settlement?.by ?? "");
  const what = {
    approved: `was already approved by ${by}`,
    rejected: `was already rejected by ${by}`,
    answered: `was already answered by ${by}`,
    expired: "has expired",
    cancelled: "was withdrawn",
    failed: "was closed, because too few people could decide it",
  }[status];
  refuse("conflict", "already_settled", `This request ${what}. Nothing was changed.`);
}

export function checkText(text: string | undefined, field: string): string | undefined {
  if (text === undefined || text.length <= LIMITS.reasonChars) return text?.trim() || undefined;
  const problem = `takes at most ${LIMITS.reasonChars} characters, and has ${text.length}`;
  return refuse("invalid", "text_too_long", `The ${field} ${problem}. Shorten it.`, { [field]: problem });
}
