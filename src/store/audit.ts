import { sha256 } from "../json.js";
import { paged, type Sql } from "./sql.js";
import type { AuditEvent, AuditRow, Reader } from "./types.js";

/** What the first entry is chained to. */
export const GENESIS = "0".repeat(64);

export function chainHash(previous: string, data: string): string {
  return sha256(previous + data);
}

export function auditQueries(sql: Sql): Reader["audit"] {
  return {
    list: (paging) =>
      paged(
        sql,
        { ...paging, select: "SELECT seq AS cursor, seq, data, hash FROM audit", where: [], by: "seq" },
        ({ seq, data, hash }: AuditRow) => ({ seq, data, hash }),
        (after) => Number.parseInt(after, 10) || 0,
      ),
    async head() {
      const [row] = await sql.all<AuditRow>("SELECT seq, hash FROM audit ORDER BY seq DESC LIMIT 1", []);
      return row ?? { seq: 0, hash: GENESIS };
    },
  };
}

/** Call it last in a transaction, with the chain locked, so the lock is held only for the commit. */
export async function appendAudit(sql: Sql, events: AuditEvent[]): Promise<void> {
  let { seq, hash } = await auditQueries(sql).head();
  for (const event of events) {
    const data = JSON.stringify(event);
    hash = chainHash(hash, data);
    await sql.write("INSERT INTO audit (seq, data, hash) VALUES (?, ?, ?)", [++seq, data, hash]);
  }
}
