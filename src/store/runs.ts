import type { Run } from "../engine/types.js";
import { RUNS } from "./shorthand.js";
import { type DataRow, paged, type Sql } from "./sql.js";
import type { Tx } from "./types.js";

// `data` holds what the columns do not.
const COLUMNS = "id, requester, flow, status, created_at, data";
const BY_ID = `SELECT ${COLUMNS} FROM runs WHERE id = ?`;

interface RunRow extends DataRow, Pick<Run, "id" | "requester" | "flow" | "status"> {
  created_at: number;
}

const IN_COLUMNS = new Set(["id", "requester", "flow", "status", "createdAt"]);

function toData(run: Run): string {
  const implied = (name: string, value: unknown): boolean =>
    IN_COLUMNS.has(name) || (name === "rootId" && value === run.id);
  return JSON.stringify(RUNS.write(run, implied));
}

function toRun(row: RunRow): Run {
  const run = RUNS.read<Run>(JSON.parse(row.data));
  run.id = row.id;
  run.rootId ??= row.id;
  run.requester = row.requester;
  run.flow = row.flow;
  run.status = row.status;
  run.createdAt = row.created_at;
  return run;
}

export function runQueries(sql: Sql): Tx["runs"] {
  return {
    get: async (id) => (await sql.all<RunRow>(BY_ID, [id], id)).map(toRun)[0],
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
    add: (run) =>
      sql.write(
        "INSERT INTO runs (id, requester, flow, status, child, created_at, data) VALUES (?, ?, ?, ?, ?, ?, ?)",
        [run.id, run.requester, run.flow, run.status, run.parent ? 1 : 0, run.createdAt, toData(run)],
        run.id,
      ),
    update: (run) =>
      sql.write(
        "UPDATE runs SET status = ?, data = ? WHERE id = ?",
        [run.status, toData(run), run.id],
        run.id,
      ),
  };
}
