import { memoize } from "../../text/memo.js";
import type { Param } from "../sql.js";
import { type SyncSql, WRITTEN } from "./file.js";

interface Table {
  /** Finds its name in a statement. */
  named: RegExp;
  /** For each key, the statement that is held for it. */
  held: Map<string, string>;
}

const ROWS_AT_ONCE = 8;

/** The insert, which must end with its values, for several rows. */
const widen = (text: string): string =>
  text + `, ${text.slice(text.lastIndexOf("("))}`.repeat(ROWS_AT_ONCE - 1);

/**
 * Holds back writes that name their key, and makes those with the same statement together, which
 * takes half the time. A statement that could tell the difference releases them first.
 */
export class HeldWrites implements SyncSql {
  readonly #tables: Table[];
  readonly #touched = memoize((text) => this.#tables.filter(({ named }) => named.test(text)));
  readonly #writes = new Map<string, Param[][]>();
  #failure: unknown;
  #holding = true;

  constructor(
    private readonly sql: SyncSql,
    tables: string[],
  ) {
    this.#tables = tables.map((name) => ({ named: new RegExp(`\\b${name}\\b`), held: new Map() }));
  }

  all<Row>(text: string, params: Param[], key?: string): Row[] {
    this.#before(text, key);
    return this.sql.all(text, params);
  }

  run(text: string, params: Param[]): number {
    this.#before(text, undefined);
    return this.sql.run(text, params);
  }

  write(text: string, params: Param[], key?: string): Promise<void> {
    const [table] = this.#touched(text);
    if (key === undefined || !table || !this.#holding) this.run(text, params);
    else {
      // Only writes with the same statement keep their order.
      if ((table.held.get(key) ?? text) !== text) this.release();
      table.held.set(key, text);
      const alike = this.#writes.get(text);
      if (alike) alike.push(params);
      else this.#writes.set(text, [params]);
    }
    return WRITTEN;
  }

  /** After a failure it throws until `drop`, since earlier transactions have then lost writes. */
  release(): void {
    if (this.#failure) throw this.#failure;
    try {
      for (const [text, rows] of this.#writes) this.#make(text, rows);
    } catch (error) {
      // So that, if it is tried again, it fails alone.
      this.#holding = false;
      this.#failure = error;
      throw error;
    }
    this.drop();
  }

  drop(): void {
    this.#failure = undefined;
    if (this.#writes.size === 0) return;
    this.#writes.clear();
    for (const { held } of this.#tables) held.clear();
  }

  #before(text: string, key: string | undefined): void {
    if (this.#touched(text).some(({ held }) => (key === undefined ? held.size > 0 : held.has(key))))
      this.release();
  }

  #make(text: string, rows: Param[][]): void {
    let at = 0;
    if (rows.length >= ROWS_AT_ONCE && text.startsWith("INSERT")) {
      const wide = widen(text);
      for (; at + ROWS_AT_ONCE <= rows.length; at += ROWS_AT_ONCE)
        this.sql.run(wide, ([] as Param[]).concat(...rows.slice(at, at + ROWS_AT_ONCE)));
    }
    for (const params of rows.slice(at)) this.sql.run(text, params);
  }
}
