import { mkdir, readlink, realpath } from "node:fs/promises";
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from "node:path";
import type { Config } from "../config.js";
import { ActionError } from "../engine/action.js";
import { quoted } from "../text/near.js";
import { compileRegex } from "../text/regex.js";
import { refusal } from "./params.js";

const MOST_LINKS = 40;
const LONGEST_PATH = 4_096;

export type Access = "read" | "write";

export interface FilePath {
  /** Absolute, as the flow named it. */
  path: string;
  /** With symbolic links followed: the one to open. */
  real: string;
}

export interface Files {
  root: string;
  /** `entry` leaves a final symbolic link unfollowed, for deleting or moving the link itself. */
  locate(given: string, access: Access, options?: { entry?: boolean }): Promise<FilePath>;
  /** Throws `path_denied` unless this real path may be used so. */
  permit(real: string, access: Access): void;
  isHidden(real: string): boolean;
}

const FAULTS: Record<string, [code: string, what: string]> = {
  ENOENT: ["file_not_found", "does not exist, or its folder does not"],
  ENOTDIR: ["file_not_found", "has a file where a folder should be"],
  EISDIR: ["not_a_file", "is a folder"],
  ENXIO: ["not_a_file", "is not an ordinary file"],
  EEXIST: ["file_exists", "is in the way"],
  ENOTEMPTY: ["folder_not_empty", "is a folder with files in it"],
  EACCES: ["path_denied", "is closed to the service's user"],
  EPERM: ["path_denied", "is closed to the service's user"],
  ELOOP: ["path_denied", "is a loop of symbolic links"],
  ENAMETOOLONG: ["invalid_path", "has too long a name"],
};

/** Does `work`, and puts the file system's errors in the flow's terms. */
export async function onFile<T>(given: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    if (!code || !syscall) throw error;
    const known = FAULTS[code];
    if (known) throw refusal(known[0], `${quoted(given)} ${known[1]}.`);
    throw new ActionError("file_error", `Cannot ${syscall} ${quoted(given)} (${code}).`);
  }
}

export function isWithin(folder: string, path: string): boolean {
  const rest = relative(folder, path);
  return rest !== ".." && !rest.startsWith(`..${sep}`) && !isAbsolute(rest);
}

/** A regular expression for `*`, `?`, `**` and `[a-z]`. */
export function globSource(glob: string): string {
  const wildcards: Record<string, string> = { "**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]" };
  return glob.replace(
    /\*\*\/?|\[[!^]?[\w-]{1,64}\]|[*?\\^$.+()[\]{}|]/g,
    (mark) => wildcards[mark] ?? (mark.length > 1 ? mark.replace("[!", "[^") : `\\${mark}`),
  );
}

/** `realpath` for a path that need not exist yet. A link that points at nothing is followed too. */
async function follow(path: string, links = 0): Promise<string> {
  const real = await realpath(path).catch(() => undefined);
  if (real !== undefined || dirname(path) === path) return real ?? path;
  const parent = await follow(dirname(path), links);
  const entry = join(parent, basename(path));
  const target = await readlink(entry).catch(() => undefined);
  if (target === undefined) return entry;
  if (links >= MOST_LINKS) throw refusal("path_denied", "The path is a loop of symbolic links.");
  return follow(resolve(parent, target), links + 1);
}

/** A rule covers what it names and all below it, in any letter case, since some file systems ignore case. */
async function matcher(dir: string, root: string, rules: string[]): Promise<(real: string) => boolean> {
  const spelt = (path: string) => path.split(sep).join("/").normalize("NFC").toLowerCase();
  const sources: string[] = [];
  for (const rule of rules) {
    const named = resolve(dir, rule);
    for (const rest of [relative(dir, named), relative(root, await follow(named))]) {
      if (rest === "") return () => true;
      const anyDepth = /[*?]/.test(rule) && !rule.includes("/");
      sources.push(globSource(spelt(anyDepth ? `**/${rest}` : rest)));
    }
  }
  const patterns = sources.map((source) => compileRegex(`(?s)^${source}(?:/|$)`));
  return (real) => patterns.some((pattern) => pattern.test(spelt(relative(root, real))));
}

/** FILES_DIR with its rules, as the links on disk stand now. */
export async function openFiles({ files, dataDir, flowsDir }: Config): Promise<Files> {
  await mkdir(files.dir, { recursive: true });
  const root = await realpath(files.dir);
  // Where FILES_DIR takes in the service's own files, a flow must not read its keys or rewrite its policy.
  const own = [resolve(".env"), join(dataDir, "countersign.*")];
  const policy = flowsDir !== files.dir && isWithin(files.dir, flowsDir) ? [flowsDir] : [];
  const isHidden = await matcher(files.dir, root, [...files.deny, ...own]);
  const isReadOnly = await matcher(files.dir, root, [...files.readOnly, ...policy]);

  function permit(real: string, access: Access, shown = relative(root, real)): void {
    const deny = (why: string) => refusal("path_denied", `${quoted(shown)} ${why}.`);
    if (!isWithin(root, real)) throw deny("leads outside FILES_DIR. Use a path inside that folder");
    if (isHidden(real)) throw deny("is closed to flows (FILES_DENY)");
    if (access === "write" && isReadOnly(real)) throw deny("is read-only (FILES_READ_ONLY)");
  }

  return {
    root,
    permit,
    isHidden,
    async locate(given, access, { entry = false } = {}) {
      if (given.includes("\0") || given.length > LONGEST_PATH)
        throw refusal("invalid_path", `A path has at most ${LONGEST_PATH} characters, and no NUL.`);
      const path = resolve(files.dir, given);
      const named = isWithin(files.dir, path) ? join(root, relative(files.dir, path)) : path;
      const real = entry ? join(await follow(dirname(named)), basename(named)) : await follow(named);
      permit(real, access, given);
      if (isWithin(root, named)) permit(named, access, given);
      return { path, real };
    },
  };
}
