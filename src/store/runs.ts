import type { Run } from "../engine/types.js";
import { fromShorthand, toShorthand } from "./shorthand.js";
import { type DataRow, leftOut, paged, type Sql } from "./sql.js";
import type { Tx } from "./types.js";

// `data` holds what the columns do not.
const COLUMNS = "id, requester, flow, status, created_at, data";
const BY_ID = `SELECT ${COLUMNS} FROM runs WHERE id = ?`;
const IN_COLUMNS = leftOut("id", "requester", "flow", "status", "createdAt");

interface RunRow extends DataRow, Pick<Run, "id" | "requester" | "flow" | "status"> {
  created_at: number;
}

function toData(run: Run): string {
  return toShorthand(Object.assign({}, run, IN_COLUMNS, { rootId: run.parent && run.rootId }));
}

function toRun(row: RunRow): Run {
  const { id, requester, flow, status, created_at: createdAt } = row;
  return Object.assign({ id, rootId: id, requester, flow, status, createdAt }, fromShorthand<Run>(row.data));
}

export function runQueries(sql: Sql): Tx["runs"] {
  return {
    get: async (id) => (await sql.all<RunRow>(BY_ID, [id])).map(toRun)[0],
    list: (filter) =>
      paged(
        sql,
        {
          ...filter,
          select: `SELECT id AS cursor, ${COLUMNS} FROM runs`,
          where: [
            ["child = ?", 0],
            ["requester = ?", filter.requester],
            ["flow = ?", filter.flow],
            // Spelt out so that the planner can use the index, which leaves completed runs out.
            [
              filter.status === "completed" ? "status = ?" : "status <> 'completed' AND status = ?",
              filter.status,
            ],
            ["created_at >= ?", filter.since],
          ],
          by: "id",
          backwards: true,
        },
        toRun,
      ),
    all: (paging) =>
      paged(
        sql,
        { ...paging, select: `SELECT id AS cursor, ${COLUMNS} FROM runs`, where: [], by: "id" },
        toRun,
      ),
    async remove(id) {
      await sql.write("DELETE FROM tickets WHERE root_id = ?", [id]);
      await sql.write("DELETE FROM streams WHERE stream = ?", [id]);
      await sql.write("DELETE FROM runs WHERE id = ?", [id]);
    },
    async add(run) {
      await sql.write(
        "INSERT INTO runs (id, requester, flow, status, child, created_at, data) VALUES (?, ?, ?, ?, ?, ?, ?)",
        [run.id, run.requester, run.flow, run.status, run.parent ? 1 : 0, run.createdAt, toData(run)],
      );
    },
    async update(run) {
      await sql.write("UPDATE runs SET status = ?, data = ? WHERE id = ?", [run.status, toData(run), run.id]);
    },
  };
}
