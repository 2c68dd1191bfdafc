import { isUtf8 } from "node:buffer";
import type { Stats } from "node:fs";
import { copyFile, lstat, mkdir, readdir, rename, rm, rmdir, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import type { Config } from "../config.js";
import type { Action } from "../engine/action.js";
import { textOf } from "../flow/expression.js";
import type { JsonSchema } from "../flow/types.js";
import type { Json, JsonObject } from "../json.js";
import { LIMITS } from "../limits.js";
import { decodeText } from "../text/decode.js";
import { quoted } from "../text/near.js";
import { compileRegex } from "../text/regex.js";
import { readBytes, writeBytes } from "./file-io.js";
import { ANY, flag, NAME, params, refusal, TEXT } from "./params.js";
import { type Files, globSource, isWithin, onFile, openFiles } from "./paths.js";

type Writing = {
  path: string;
  content: Json;
  encoding: string;
  create_dirs: boolean;
  mode?: string | number;
};
type Transfer = { src: string; dst: string; create_dirs: boolean };

interface Entry {
  /** From the folder that is walked, with `/`; empty for that folder itself. */
  rest: string;
  stats: Stats;
}

/** A file, or a folder and what is in it by name, parents first. Links are not followed. */
async function walk(top: string, depth = Infinity, skip = (_real: string) => false): Promise<Entry[]> {
  const entries: Entry[] = [];
  async function visit(rest: string, left: number): Promise<void> {
    const real = join(top, rest);
    if (skip(real)) return;
    if (entries.length > LIMITS.loopItems)
      throw refusal("too_many_files", `The folder is over the limit of ${LIMITS.loopItems} entries.`);
    const stats = await lstat(real);
    entries.push({ rest, stats });
    if (!stats.isDirectory() || left === 0) return;
    for (const name of (await readdir(real)).sort()) await visit(rest ? `${rest}/${name}` : name, left - 1);
  }
  await visit("", depth);
  return entries;
}

function facts(stats: Stats) {
  return { size: stats.size, modified_at: stats.mtime.toISOString(), is_dir: stats.isDirectory() };
}

function isText(bytes: Buffer): boolean {
  return ["fffe", "feff"].includes(bytes.toString("hex", 0, 2)) || (isUtf8(bytes) && !bytes.includes(0));
}

async function read(files: Files, input: { path: string; encoding: string }) {
  const file = await files.locate(input.path, "read");
  const bytes = await readBytes(file);
  const asText = input.encoding === "auto" ? isText(bytes) : input.encoding === "text";
  // Plain UTF-8 is given byte for byte, so that a hash or a copy of it is true.
  const plain = isUtf8(bytes) && !bytes.includes(0);
  const text = () => (plain ? new TextDecoder().decode(bytes) : decodeText(bytes, input.path));
  return {
    path: file.path,
    content: asText ? text() : bytes.toString("base64"),
    encoding: asText ? "text" : "base64",
    size: bytes.length,
  };
}

async function write(files: Files, input: Writing, append: boolean) {
  const file = await files.locate(input.path, "write");
  const text = textOf(input.content);
  if (input.encoding === "base64" && /[^\w+/=\s-]/.test(text))
    throw refusal("invalid_input", "The content is not base64.");
  const bytes = Buffer.from(text, input.encoding === "base64" ? "base64" : "utf8");
  const mode = typeof input.mode === "string" ? Number.parseInt(input.mode, 8) : input.mode;
  if (input.create_dirs) await mkdir(dirname(file.real), { recursive: true });
  return { path: file.path, size: await writeBytes(file, bytes, { append, mode }) };
}

async function remove(files: Files, input: { path: string; recursive: boolean }) {
  const { path, real } = await files.locate(input.path, "write", { entry: true });
  if (real === files.root) throw refusal("path_denied", "FILES_DIR itself cannot be deleted.");
  const stats = await lstat(real).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ENOENT") throw error;
  });
  if (!stats) return { path, deleted: false };
  if (input.recursive) for (const { rest } of await walk(real)) files.permit(join(real, rest), "write");
  await (stats.isDirectory() && !input.recursive ? rmdir(real) : rm(real, { recursive: input.recursive }));
  return { path, deleted: true };
}

async function list(files: Files, input: { path: string; pattern?: string; recursive: boolean }) {
  const { path, real } = await files.locate(input.path, "read");
  const [top, ...inside] = await walk(real, input.recursive ? Infinity : 1, files.isHidden);
  if (!top?.stats.isDirectory()) throw refusal("not_a_folder", `${quoted(input.path)} is not a folder.`);
  const pattern = input.pattern || "*";
  const glob = compileRegex(`(?s)^${globSource(pattern)}$`);
  const entries = inside
    .filter(({ rest }) => glob.test(pattern.includes("/") ? rest : basename(rest)))
    .map(({ rest, stats }) => ({ name: basename(rest), path: join(path, rest), ...facts(stats) }));
  return { path, entries };
}

async function describe(files: Files, input: { path: string }) {
  const { path, real } = await files.locate(input.path, "read");
  const stats = await stat(real);
  return { path, ...facts(stats), permissions: (stats.mode & 0o777).toString(8).padStart(4, "0") };
}

/** Every entry is checked at both ends before the first is touched. */
async function transfer(files: Files, input: Transfer, move: boolean) {
  const access = move ? "write" : "read";
  const src = await files.locate(input.src, access, { entry: move });
  const dst = await files.locate(input.dst, "write");
  if (isWithin(src.real, dst.real))
    throw refusal("invalid_path", `${quoted(input.dst)} is ${quoted(input.src)} itself, or inside it.`);

  const plan: { from: string; to: string; stats: Stats }[] = [];
  for (const { rest, stats } of await walk(src.real)) {
    const from = join(src.real, rest);
    files.permit(from, access);
    if (!move && !stats.isFile() && !stats.isDirectory())
      throw refusal(
        "not_a_file",
        `${quoted(join(input.src, rest))} is a link or a device, and is not copied.`,
      );
    plan.push({ from, to: (await files.locate(join(dst.path, rest), "write")).real, stats });
  }
  await onFile(input.dst, async () => {
    if (input.create_dirs) await mkdir(dirname(dst.real), { recursive: true });
    else await stat(dirname(dst.real));
    if (move) return rename(src.real, dst.real);
    for (const { from, to, stats } of plan)
      await (stats.isDirectory() ? mkdir(to, { recursive: true }) : copyFile(from, to));
  });
  const size = plan.reduce((sum, { stats }) => sum + (stats.isFile() ? stats.size : 0), 0);
  return { src: src.path, dst: dst.path, size, is_dir: plan[0]?.stats.isDirectory() };
}

const PATH = { path: NAME };
const WRITING = params(
  { ...PATH, content: ANY },
  {
    encoding: { enum: ["text", "base64"], default: "text" },
    create_dirs: flag(true),
    mode: { type: ["string", "integer"], pattern: "^0?[0-7]{3}$", minimum: 0, maximum: 0o777 },
  },
);
const TRANSFER = params({ src: NAME, dst: NAME }, { create_dirs: flag(true) });

export function fileActions(config: Config): Action[] {
  function action<Input extends JsonObject>(
    name: string,
    effect: "read" | "write",
    description: string,
    input: JsonSchema,
    work: (files: Files, input: Input) => Promise<unknown>,
  ): Action {
    const run = (given: Input) =>
      onFile(String(given.path ?? given.src), async () => work(await openFiles(config), given));
    return { name, effect, description, input, run };
  }

  const encoding = { enum: ["auto", "text", "base64"], default: "auto" };
  const recursive = flag(false);
  return [
    action("fs.read", "read", "Read a file.", params(PATH, { encoding }), read),
    action("fs.list", "read", "List a folder.", params(PATH, { pattern: TEXT, recursive }), list),
    action("fs.stat", "read", "Give a file's size, time and permissions.", params(PATH), describe),
    action<Writing>("fs.write", "write", "Write a file.", WRITING, (f, input) => write(f, input, false)),
    action<Writing>("fs.append", "write", "Add to a file.", WRITING, (f, input) => write(f, input, true)),
    action("fs.delete", "write", "Delete a file or a folder.", params(PATH, { recursive }), remove),
    action<Transfer>("fs.copy", "write", "Copy a file or a folder.", TRANSFER, (f, i) =>
      transfer(f, i, false),
    ),
    action<Transfer>("fs.move", "write", "Move a file or a folder.", TRANSFER, (f, i) =>
      transfer(f, i, true),
    ),
  ];
}
