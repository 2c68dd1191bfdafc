import { sha256 } from "../json.js";
import { type Param, paged, type Sql } from "./sql.js";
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

/** Each number up to this has its own prepared statement. */
const ENTRIES_AT_ONCE = 16;

/** Call it last in a transaction, with the chain locked, so the lock is held only for the commit. */
export async function appendAudit(sql: Sql, events: AuditEvent[]): Promise<void> {
  let { seq, hash } = await auditQueries(sql).head();
  for (let from = 0; from < events.length; from += ENTRIES_AT_ONCE) {
    const some = events.slice(from, from + ENTRIES_AT_ONCE);
    const params: Param[] = [];
    for (const event of some) {
      const data = JSON.stringify(event);
      hash = chainHash(hash, data);
      params.push(++seq, data, hash);
    }
    await sql.write(`INSERT INTO audit (seq, data, hash) VALUES ${some.map(() => "(?, ?, ?)")}`, params);
  }
}
