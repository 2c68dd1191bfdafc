import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { messageOf } from "../errors.js";
import { formatProblem, type Problem, ProblemsError } from "../flow/problems.js";
import type { Logger } from "../log.js";
import { type Watcher, watchFolder } from "../text/watch.js";

interface FolderReading<T> {
  dir: string;
  /** The error's code. */
  code: string;
  log: Logger;
  /** The names that hold one item each. A change to any other file also causes a reload. */
  holds: RegExp;
  read(file: string): Promise<T>;
  /** What is wrong between the items. Each problem names the file that must give way. */
  check(items: Map<string, T>): Problem[];
  use(items: T[]): void;
}

export interface Folder extends Watcher {
  problems(): string[];
}

export function problemIn(file: string, code: string, message: string): Problem {
  return { severity: "error", code, message, path: [], file };
}

/** A folder that is not there holds nothing. */
export function namesIn(dir: string): Promise<string[]> {
  return readdir(dir).catch((error: NodeJS.ErrnoException) => {
    if (error.code === "ENOENT") return [];
    throw error;
  });
}

async function filesIn(dir: string, holds: RegExp): Promise<string[]> {
  return (await namesIn(dir))
    .filter((name) => !/^[._~#]/.test(name) && holds.test(name))
    .sort()
    .map((name) => join(dir, name));
}

/** Reads a folder and follows it. The first reading throws every problem; later, a broken file keeps its last good item. */
export async function followFolder<T>({
  dir,
  code,
  log,
  holds,
  read,
  check,
  use,
}: FolderReading<T>): Promise<Folder> {
  let good = new Map<string, T>();
  let problems: Problem[] = [];

  async function load(): Promise<void> {
    const items = new Map<string, T>();
    const found: Problem[] = [];
    const keepLast = (file: string): void => {
      const last = good.get(file);
      if (last === undefined) items.delete(file);
      else items.set(file, last);
    };
    for (const file of await filesIn(dir, holds)) {
      try {
        items.set(file, await read(file));
      } catch (error) {
        found.push(
          ...(error instanceof ProblemsError ? error.problems : [problemIn(file, code, messageOf(error))]),
        );
        keepLast(file);
      }
    }
    for (const problem of check(items)) {
      found.push(problem);
      keepLast(problem.file ?? "");
    }
    [good, problems] = [items, found];
    use([...items.values()]);
  }

  const watcher = await watchFolder(dir, {
    only: () => true,
    async onChange() {
      await load();
      for (const problem of problems)
        log.warn(`${formatProblem(problem)} The last good version stays in use.`);
    },
    onError: (err) => log.warn({ err, dir }, "Could not read the folder"),
  });
  try {
    await load();
    if (problems.length > 0) throw new ProblemsError(code, problems);
  } catch (error) {
    await watcher.close();
    throw error;
  }
  return { close: watcher.close, problems: () => problems.map(formatProblem) };
}
