import type pg from "pg";
import type { Param } from "../sql.js";

export type Statement = [text: string, params: Param[]];

export interface Result {
  rows: unknown[];
  changed: number;
}

const TYPE = { bool: 16, bytea: 17, int8: 20, int2: 21, int4: 23, text: 25 };

/** The part of pg's connection that its published types describe loosely. */
interface Wire {
  stream: { cork(): void; uncork(): void };
  close(target: { type: "S"; name: string }): void;
  parse(statement: { name: string; text: string; types: number[] }): void;
  bind(portal: { statement: string; values: (string | Buffer | null)[] }): void;
  describe(target: { type: "P" }): void;
  execute(): void;
  sync(): void;
}

/** Statement texts are constants, so these stay small. */
const names = new Map<string, string>();
const preparedOn = new WeakMap<Wire, Set<string>>();

/**
 * Prepared statements that travel in one packet and are answered in one, which pg's own queries
 * cannot do. The server stops at the first that fails. The result is the last one's.
 */
export class Batch implements pg.Submittable {
  #fields: pg.FieldDef[] = [];
  #result: Result = { rows: [], changed: 0 };
  #prepared = new Set<string>();
  readonly #parsing = new Set<string>();
  #left: number;

  constructor(
    private readonly statements: Statement[],
    private readonly resolve: (result: Result) => void,
    readonly handleError: (error: Error) => void,
  ) {
    this.#left = statements.length;
  }

  submit(connection: pg.Connection): void {
    const wire = connection as unknown as Wire;
    this.#prepared = preparedOn.get(wire) ?? this.#prepared;
    preparedOn.set(wire, this.#prepared);
    wire.stream.cork();
    this.statements.forEach(([text, params], index) => {
      wire.bind({ statement: this.#prepare(wire, text, params), values: params.map(encode) });
      if (index === this.statements.length - 1) wire.describe({ type: "P" });
      wire.execute();
    });
    wire.sync();
    wire.stream.uncork();
  }

  #prepare(wire: Wire, text: string, params: Param[]): string {
    const name = names.get(text) ?? `s${names.size}`;
    if (this.#prepared.has(name) || this.#parsing.has(name)) return name;
    names.set(text, name);
    this.#parsing.add(name);
    // A batch that failed may have got as far as preparing it.
    wire.close({ type: "S", name });
    let count = 0;
    wire.parse({ name, text: text.replaceAll("?", () => `$${++count}`), types: params.map(typeOf) });
    return name;
  }

  handleRowDescription({ fields }: { fields: pg.FieldDef[] }): void {
    this.#fields = fields;
  }

  handleDataRow({ fields: values }: { fields: (string | null)[] }): void {
    if (this.#left > 1) return;
    const row: Record<string, unknown> = {};
    this.#fields.forEach(({ name, dataTypeID }, index) => {
      row[name] = decode(values[index] ?? null, dataTypeID);
    });
    this.#result.rows.push(row);
  }

  handleCommandComplete({ text }: { text: string }): void {
    if (--this.#left === 0) this.#result.changed = Number(text.slice(text.lastIndexOf(" "))) || 0;
  }

  handleReadyForQuery(): void {
    for (const name of this.#parsing) this.#prepared.add(name);
    this.resolve(this.#result);
  }
}

function typeOf(param: Param): number {
  if (param === null) return 0;
  return typeof param === "number" ? TYPE.int8 : typeof param === "string" ? TYPE.text : TYPE.bytea;
}

/** Text cannot hold NUL, so U+0001 escapes it and itself, in a way that keeps the order of keys. */
function encode(param: Param): string | Buffer | null {
  if (typeof param === "string") return param.replaceAll("\x01", "\x01\x02").replaceAll("\0", "\x01\x01");
  if (typeof param !== "number") return param;
  const most = Number.MAX_SAFE_INTEGER;
  return String(Math.max(-most, Math.min(most, Math.ceil(param))));
}

function decode(value: string | null, type: number): unknown {
  if (value === null) return null;
  if (type === TYPE.int8 || type === TYPE.int4 || type === TYPE.int2) return Number(value);
  if (type === TYPE.bool) return value === "t";
  if (type === TYPE.bytea) return Buffer.from(value.slice(2), "hex");
  if (!value.includes("\x01")) return value;
  return value
    .split("\x01\x01")
    .map((part) => part.replaceAll("\x01\x02", "\x01"))
    .join("\0");
}
