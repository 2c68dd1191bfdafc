import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";

export interface Watcher {
  /** Resolves once a reload in hand has ended. */
  close(): Promise<void>;
}

export interface Watching {
  /** Which names in the folder matter. Subfolders are not entered. */
  only(name: string): boolean;
  /** Never called twice at once. After a throw it is called again at the next look. */
  onChange(): void | Promise<void>;
  onError(error: unknown): void;
}

const LOOK_EVERY_MS = 400;

async function fingerprint(dir: string, only: Watching["only"]): Promise<string> {
  const names = (await readdir(dir).catch(() => [])).filter(only).sort();
  const files = await Promise.all(names.map((name) => stat(join(dir, name)).catch(() => undefined)));
  return files.map((file, i) => [names[i], file?.ino, file?.size, file?.mtimeMs, file?.ctimeMs]).join("\n");
}

/**
 * Calls `onChange` once files have changed and then stayed the same for one look, so a save in
 * progress is not read. Await it before the first read of the folder, and no change is missed.
 *
 * It polls: `fs.watch` misses network and container mounts, swapped symlinks and folders made later.
 */
export async function watchFolder(dir: string, { only, onChange, onError }: Watching): Promise<Watcher> {
  let handled = await fingerprint(dir, only);
  let seen = handled;
  let looking: Promise<void> | undefined;

  async function look(): Promise<void> {
    const before = seen;
    seen = await fingerprint(dir, only);
    if (seen !== before || seen === handled) return;
    await onChange();
    handled = seen;
  }

  const timer = setInterval(() => {
    looking ??= look()
      .catch(onError)
      .finally(() => {
        looking = undefined;
      });
  }, LOOK_EVERY_MS).unref();

  return {
    async close() {
      clearInterval(timer);
      await looking;
    },
  };
}

type InTurn = <T>(work: () => Promise<T>) => Promise<T>;

/** Does one piece of work after another, so that an older reading never replaces a newer one. */
export function oneAtATime(): InTurn {
  let last: Promise<unknown> = Promise.resolve();
  return (work) => {
    const done = last.then(work);
    last = done.catch(() => {});
    return done;
  };
}
