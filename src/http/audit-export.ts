import { auditEntries, toAuditEntry } from "../approvals/audit.js";
import { eachItem } from "../store/paging.js";
import type { Reader } from "../store/types.js";
import { csvLines } from "../text/csv.js";
import { snakeKeys } from "./wire.js";

const COLUMNS = [
  "seq",
  "at",
  "type",
  "person",
  "channel",
  "flow",
  "run_id",
  "ticket_id",
  "digest",
  "detail",
  "hash",
] as const;

export function auditCsv(reader: Reader): AsyncIterable<string> {
  return csvLines([...COLUMNS], auditEntries(reader), (entry) => {
    const cells = { ...snakeKeys(entry), at: new Date(entry.at).toJSON() };
    return COLUMNS.map((column) => cells[column]);
  });
}

/** Each line keeps `data`, the exact text that was hashed, so the chain can be checked from the export alone. */
export async function* auditJsonLines(reader: Reader): AsyncIterable<string> {
  for await (const row of eachItem(reader.audit.list)) {
    yield `${JSON.stringify({ ...snakeKeys(toAuditEntry(row)), data: row.data })}\n`;
  }
}
