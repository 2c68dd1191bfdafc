import type { EventEmitter } from "node:events";
import { createInterface } from "node:readline";
import { type Readable, Writable } from "node:stream";
import type { Env } from "../config.js";
import { oneLine, visible } from "../text/visible.js";

/** The parts of `process` that commands use. */
export interface Io extends Pick<EventEmitter, "on" | "off"> {
  stdin: Readable & { isTTY?: boolean };
  stdout: Writable & { isTTY?: boolean };
  stderr: Writable & { isTTY?: boolean };
  env: Env;
  exit(code: number): void;
}

/** JSON.stringify leaves these as they are, and a terminal obeys some of them. */
const UNESCAPED = /[\x7f-\x9f\p{Cf}\p{Zl}\p{Zp}]/gu;
const escaped = (char: string): string =>
  char.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);

/** Rows in columns. A cell never starts a line of its own. */
export function table(rows: string[][], indent = ""): string {
  const cells = rows.map((row) => row.map(oneLine));
  const widths: number[] = [];
  for (const row of cells)
    for (const [i, cell] of row.entries()) widths[i] = Math.max(widths[i] ?? 0, cell.length);
  const line = (row: string[]): string => row.map((cell, i) => cell.padEnd(widths[i] ?? 0)).join("  ");
  return cells.map((row) => indent + line(row).trimEnd()).join("\n");
}

/** Results go to standard output and all else to standard error, with hidden characters made visible. */
export class Terminal {
  /** Lines that were pasted together with an earlier answer. */
  readonly #pasted: string[] = [];

  constructor(private readonly io: Io) {}

  get interactive(): boolean {
    return Boolean(this.io.stdin.isTTY && this.io.stderr.isTTY);
  }

  get hasPasted(): boolean {
    return this.#pasted.length > 0;
  }

  print(text: string): void {
    this.io.stdout.write(`${visible(text)}\n`);
  }

  note(text: string): void {
    this.io.stderr.write(`${visible(text)}\n`);
  }

  /** With no rows, standard output stays empty. */
  list(headings: string[], rows: string[][], whenEmpty: string): void {
    if (rows.length > 0) this.print(table([headings, ...rows]));
    else this.note(whenEmpty);
  }

  json(value: unknown): void {
    this.io.stdout.write(`${JSON.stringify(value, null, 2).replace(UNESCAPED, escaped)}\n`);
  }

  /** The content of a file, which is changed only where a terminal would show it. */
  async write(content: string | Buffer): Promise<void> {
    const { stdout } = this.io;
    await new Promise((resolve) =>
      stdout.write(stdout.isTTY ? visible(content.toString()) : content, resolve),
    );
  }

  /** Undefined after Ctrl-C, Ctrl-D or `signal`. */
  async ask(
    prompt: string,
    { hidden, signal }: { hidden?: boolean; signal?: AbortSignal } = {},
  ): Promise<string | undefined> {
    const { stdin: input, stderr } = this.io;
    if (this.#pasted.length > 0 || input.readableEnded || signal?.aborted) return this.#pasted.shift();
    const output = hidden ? new Writable({ write: (_chunk, _encoding, done) => done() }) : stderr;
    // Closed after each answer, so that Ctrl-C is a signal again while steps run.
    const lines = createInterface({
      input,
      output,
      signal,
      prompt: oneLine(prompt),
      terminal: true,
      historySize: 0,
    });
    if (hidden) stderr.write(oneLine(prompt));
    lines.prompt();
    await new Promise((resolve) => {
      lines.on("line", (line) => resolve(this.#pasted.push(line)));
      lines.on("SIGINT", () => lines.close()).on("close", () => resolve(0));
    });
    lines.close();
    if (hidden || this.#pasted.length === 0) stderr.write("\n");
    return this.#pasted.shift();
  }
}
