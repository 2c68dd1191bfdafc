import { CountersignError } from "../errors.js";
import { printFlow } from "../flow/print.js";
import type { ReadFlow } from "../flow/read.js";
import type { Tx } from "../store/types.js";
import { type Author, addVersion, audit, type Head, putHead, readHead, readSource } from "./history.js";
import type { FlowSource, Guard } from "./types.js";

// What people do to a flow at run time. Each runs under the catalog's lock.

/** Tells one state of a flow from another. */
export function stampOf(head: Pick<Head, "version" | "deleted"> | undefined): string {
  return `${head?.version ?? 0}${head?.deleted ? " deleted" : ""}`;
}

export async function requireUnchanged(tx: Tx, name: string, { basedOn }: Guard): Promise<void> {
  if (basedOn === undefined || basedOn === stampOf(await readHead(tx, name))) return;
  const message = `The flow "${name}" has changed since this was asked, so nothing was applied. Ask again.`;
  throw new CountersignError("conflict", "flow_changed", message);
}

export function inFile(name: string, file: string): CountersignError {
  const message = `The flow "${name}" is defined by ${file}. Edit that file, or choose another name.`;
  return new CountersignError("conflict", "flow_in_file", message);
}

export function nameTaken(name: string): CountersignError {
  const message = `There is already a flow "${name}". Choose another name, or set overwrite to add a version.`;
  return new CountersignError("conflict", "flow_exists", message);
}

export async function define(
  tx: Tx,
  read: ReadFlow,
  source: unknown,
  author: Author,
  overwrite: boolean,
): Promise<void> {
  const { flow, warnings } = read;
  const head = await readHead(tx, flow.name);
  if (head?.file) throw inFile(flow.name, head.file.name);
  const text = typeof source === "string" ? source : printFlow(flow);
  if (head && !head.deleted) {
    if (!overwrite) throw nameTaken(flow.name);
    if ((await readSource(tx, flow.name, head.version))?.text === text) return;
  }
  await addVersion(tx, head, { flow, text, origin: "define", by: author.person }, author, { warnings });
}

export async function rollBack(
  tx: Tx,
  to: FlowSource,
  warnings: Head["warnings"],
  author: Author,
): Promise<void> {
  const { flow, text, version } = to;
  const head = await readHead(tx, flow.name);
  if (head?.version === version && !head.deleted) return;
  const addition = { flow, text, origin: "rollback", by: author.person, from: version } as const;
  await addVersion(tx, head, addition, author, { warnings, file: head?.file });
}

export async function setDeleted(tx: Tx, name: string, deleted: boolean, author: Author): Promise<void> {
  const head = await readHead(tx, name);
  if (!head || Boolean(head.deleted) === deleted) return;
  await putHead(tx, { ...head, deleted, updatedAt: author.at });
  audit(tx, deleted ? "flow_deleted" : "flow_restored", head, author);
}
