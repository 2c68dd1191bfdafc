import { chainHash, GENESIS } from "../store/audit.js";
import { eachItem } from "../store/paging.js";
import type { AuditEvent, AuditRow, Reader } from "../store/types.js";

export interface AuditEntry extends AuditEvent {
  seq: number;
  hash: string;
}

export interface AuditVerdict {
  ok: boolean;
  /** How many entries were found whole. */
  entries: number;
  /** The hash of the last of those. Keep it elsewhere: it is what shows a rewritten or shortened log. */
  head: string;
  problem?: string;
}

export function toAuditEntry({ seq, data, hash }: AuditRow): AuditEntry {
  try {
    return { seq, ...JSON.parse(data), hash };
  } catch {
    return { seq, at: 0, type: "unreadable", person: "", channel: "", detail: { data }, hash };
  }
}

export async function* auditEntries(reader: Reader): AsyncGenerator<AuditEntry> {
  for await (const row of eachItem(reader.audit.list)) yield toAuditEntry(row);
}

/** `keptHead` is a head from any earlier time: the log must still pass through it. */
export async function verifyAudit(reader: Reader, keptHead?: string): Promise<AuditVerdict> {
  const wanted = keptHead?.trim().toLowerCase();
  let [entries, head] = [0, GENESIS];
  let found = !wanted || wanted === GENESIS;
  const broken = (problem: string): AuditVerdict => ({ ok: false, entries, head, problem });
  for await (const { seq, data, hash } of eachItem(reader.audit.list)) {
    if (seq !== entries + 1) return broken(`Entry ${entries + 1} has been removed: the next one is ${seq}.`);
    if (hash !== chainHash(head, data))
      return broken(`Entry ${seq} has been changed or moved: its hash does not follow.`);
    [entries, head] = [seq, hash];
    found ||= hash === wanted;
  }
  if (found) return { ok: true, entries, head };
  return broken(
    "The log does not hold the head that you kept: its end has been cut off, or it has been rewritten.",
  );
}
