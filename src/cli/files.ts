import { mkdir, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { CountersignError, messageOf } from "../errors.js";

type Content = Parameters<typeof writeFile>[1];

/** Makes the file and its folders. Gives false, and writes nothing, where there is one already and no `replace`. */
export async function saveFile(
  file: string,
  content: Content,
  { replace = false, mode }: { replace?: boolean; mode?: number } = {},
): Promise<boolean> {
  try {
    await mkdir(dirname(file), { recursive: true });
    await writeFile(file, content, { flag: replace ? "w" : "wx", mode });
    return true;
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    if (code === "EEXIST" && syscall === "open") return false;
    throw new CountersignError("unavailable", "cannot_write", `Cannot write ${file}: ${messageOf(error)}.`);
  }
}

export async function saveNewFile(file: string, content: Content): Promise<void> {
  if (await saveFile(file, content)) return;
  throw new CountersignError("conflict", "file_exists", `${file} exists. Remove it, or choose another name.`);
}
