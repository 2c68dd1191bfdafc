import { constants } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { inMegabytes, LIMITS } from "../limits.js";
import { quoted } from "../text/near.js";
import { refusal } from "./params.js";
import type { FilePath } from "./paths.js";

const { O_APPEND, O_CREAT, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_TRUNC, O_WRONLY } = constants;

/** A link that appeared since the path was checked is not followed, and a named pipe does not block. */
async function withFile<T>(
  file: FilePath,
  flags: number,
  work: (handle: FileHandle, size: number) => Promise<T>,
): Promise<T> {
  const handle = await open(file.real, flags | O_NOFOLLOW | O_NONBLOCK);
  try {
    const stats = await handle.stat();
    if (!stats.isFile()) throw refusal("not_a_file", `${quoted(file.path)} is not an ordinary file.`);
    return await work(handle, stats.size);
  } finally {
    await handle.close();
  }
}

export function readBytes(file: FilePath): Promise<Buffer> {
  return withFile(file, O_RDONLY, (handle, size) => {
    if (size <= LIMITS.stepOutputBytes) return handle.readFile();
    const limit = inMegabytes(LIMITS.stepOutputBytes);
    throw refusal("file_too_large", `${quoted(file.path)} is over the limit of ${limit}.`);
  });
}

/** The whole lines among the last `most` bytes. */
export function readTail(file: FilePath, most: number): Promise<string> {
  return withFile(file, O_RDONLY, async (handle, size) => {
    const length = Math.min(size, most);
    const text = (await handle.read(Buffer.alloc(length), 0, length, size - length)).buffer.toString();
    return size > most ? text.slice(text.indexOf("\n") + 1) : text;
  });
}

/** Gives the file's new size once the bytes are on disk, since the step is then recorded as done. */
export function writeBytes(file: FilePath, bytes: Buffer, how: { append: boolean; mode?: number }) {
  return withFile(file, O_WRONLY | O_CREAT | (how.append ? O_APPEND : O_TRUNC), async (handle, size) => {
    if (how.mode !== undefined) await handle.chmod(how.mode);
    await handle.writeFile(bytes);
    await handle.sync();
    return size + bytes.length;
  });
}
