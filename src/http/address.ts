import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** Where the process that drives a data folder listens, so that commands can go through it. It is no secret. */
export interface Address {
  url: string;
  pid: number;
  /** A `command` holds the folder only until it has finished. */
  by: "service" | "command";
}

const pathIn = (dataDir: string): string => join(dataDir, "address.json");

/** Undefined where none was left, or its process was killed. */
export function readAddress(dataDir: string): Address | undefined {
  try {
    const address: Address = JSON.parse(readFileSync(pathIn(dataDir), "utf8"));
    return address.pid > 0 && URL.canParse(address.url) && isAlive(address.pid) ? address : undefined;
  } catch {
    return undefined;
  }
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "EPERM";
  }
}

/** Gives the way to take it back. */
export function leaveAddress(dataDir: string, url: string, by: Address["by"]): () => void {
  const path = pathIn(dataDir);
  const draft = `${path}.${process.pid}`;
  try {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    writeFileSync(draft, JSON.stringify({ url, pid: process.pid, by }));
    renameSync(draft, path);
  } catch {
    // On PostgreSQL the folder need not be writable, and a command then opens the database itself.
  }
  return () => {
    if (readAddress(dataDir)?.url === url) rmSync(path, { force: true });
  };
}
