import type { Page, Paging } from "./types.js";

export type Param = string | number | Buffer | null;

/**
 * A connection, as the queries that both databases share see it. Placeholders are `?`. A statement
 * with a `key` touches one table, and there only the rows of that run, stream or ticket.
 * Give a write its key only if nothing but a bug could get it refused: that may fail a whole shared commit.
 */
export interface Sql {
  all<Row>(text: string, params: Param[], key?: string): Row[] | Promise<Row[]>;
  /** Gives the number of rows changed. */
  run(text: string, params: Param[]): number | Promise<number>;
  /** For a change whose count is not needed. It may be sent, and fail, with a later statement. */
  write(text: string, params: Param[], key?: string): Promise<void>;
}

/** A condition with one placeholder, left out when its value is undefined. */
export type Condition = [sql: string, value: Param | undefined];

export interface PagedQuery extends Paging {
  select: string;
  where: Condition[];
  /** A unique column, selected as `cursor`. */
  by: string;
  backwards?: boolean;
}

/** With a bare placeholder there, SQLite plans the statement anew each time it runs. */
export const LIMIT = "LIMIT ? + 0";

const DEFAULT_PAGE = 50;

/** Pages by key, so a page costs the same however many rows stand before it. */
export async function paged<Row, Item>(
  sql: Sql,
  query: PagedQuery,
  toItem: (row: Row) => Item,
  toCursor: (after: string) => Param = String,
): Promise<Page<Item>> {
  const limit = query.limit ?? DEFAULT_PAGE;
  const after: Condition = [
    `${query.by} ${query.backwards ? "<" : ">"} ?`,
    query.after === undefined ? undefined : toCursor(query.after),
  ];
  const used = [...query.where, after].filter(([, value]) => value !== undefined);
  const where = used.length > 0 ? `WHERE ${used.map(([text]) => text).join(" AND ")}` : "";
  const rows = await sql.all<Row & { cursor: string | number }>(
    `${query.select} ${where} ORDER BY ${query.by} ${query.backwards ? "DESC" : "ASC"} ${LIMIT}`,
    [...used.map(([, value]) => value as Param), limit + 1],
  );
  const next = rows.length > limit ? String(rows[limit - 1]?.cursor) : null;
  return { items: rows.slice(0, limit).map(toItem), next };
}

export interface DataRow {
  data: string;
}

export function parseData<T>(row: DataRow): T {
  return JSON.parse(row.data);
}

export async function oneData<T>(sql: Sql, text: string, params: Param[]): Promise<T | undefined> {
  const [row] = await sql.all<DataRow>(text, params);
  return row && parseData<T>(row);
}

/** The first key past every key that starts with `prefix`. */
export function pastPrefix(prefix: string): string {
  return `${prefix}\u{10ffff}`;
}
