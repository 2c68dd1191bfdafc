import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { messageOf } from "../errors.js";
import { type Problem, ProblemsError } from "../flow/problems.js";
import { draftFlowFile, type FlowContext, isFlowFile, nameFrom } from "../flow/read.js";
import type { FlowDefinition } from "../flow/types.js";
import { canonical, digest } from "../json.js";
import { isPeopleFile } from "../people/file.js";
import type { Tx } from "../store/types.js";
import { type Author, addVersion, audit, type Head, putHead, readHeads } from "./history.js";

/** Settings that share the folder, and what editors leave in it. */
const NOT_A_FLOW = /^[.#~]|^(mcp|models|planner|package|package-lock|tsconfig)\.\w+$|\.schema\.json$/i;

export const holdsFlow = (name: string): boolean =>
  isFlowFile(name) && !NOT_A_FLOW.test(name) && !isPeopleFile(name);

interface GoodFile {
  file: string;
  text: string;
  flow: FlowDefinition;
  warnings: Problem[];
}

export interface Folder {
  good: GoodFile[];
  /** The names of the files that have errors. */
  broken: Set<string>;
  errors: Problem[];
}

async function namesIn(dir: string): Promise<string[] | undefined> {
  try {
    const entries = await readdir(dir, { withFileTypes: true });
    return entries
      .filter((entry) => !entry.isDirectory() && holdsFlow(entry.name))
      .map(({ name }) => name)
      .sort();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    const message = `FLOWS_DIR must be a folder that can be read: ${messageOf(error)}.`;
    throw new ProblemsError("invalid_flow", [
      { severity: "error", code: "unreadable_file", message, path: [], file: dir },
    ]);
  }
}

/** For a file that cannot be read at all, so that the files which call its flow are not blamed too. */
const standInFor = (file: string): FlowDefinition => ({
  name: nameFrom(file),
  additional_inputs: true,
  steps: [],
});

/** Undefined when there is no such folder. `stored` are the flows that a file may call besides the other files. */
export async function readFolder(
  dir: string,
  context: FlowContext,
  stored: FlowDefinition[],
): Promise<Folder | undefined> {
  const names = await namesIn(dir);
  if (!names) return undefined;
  const drafts = [];
  for (const file of names) drafts.push({ file, ...(await draftFlowFile(join(dir, file))) });
  const standIns = drafts.filter(({ outline }) => !outline).map(({ file }) => standInFor(file));
  const outlines = drafts.flatMap(({ outline }) => outline ?? []);
  const known = new Map([...standIns, ...stored, ...outlines].map((flow) => [flow.name, flow]));
  const flows = { get: (name: string) => known.get(name), list: () => [...known.values()] };

  const folder: Folder = { good: [], broken: new Set(), errors: [] };
  const byName = new Map<string, GoodFile[]>();
  for (const { file, text, finish } of drafts) {
    const { flow, errors, warnings } = finish({ ...context, flows });
    folder.errors.push(...errors);
    if (flow) byName.set(flow.name, [...(byName.get(flow.name) ?? []), { file, text, flow, warnings }]);
    else folder.broken.add(file);
  }
  for (const [name, files] of byName) {
    if (files.length === 1) folder.good.push(...files);
    else {
      // Neither wins: a stray copy must not replace the policy because of how its name sorts.
      for (const { file } of files) folder.broken.add(file);
      const message = `The flow "${name}" is defined in ${files.map(({ file }) => file).join(" and ")}. Rename or remove one.`;
      folder.errors.push({ severity: "error", code: "duplicate_flow", message, path: [], file: dir });
    }
  }
  return folder;
}

async function storeFile(tx: Tx, head: Head | undefined, good: GoodFile, author: Author): Promise<void> {
  const { flow, text, warnings } = good;
  // With the definition, since a newer importer may make something else of the same text.
  const file = { name: good.file, digest: digest([text, flow]) };
  if (head?.file?.digest !== file.digest) {
    await addVersion(tx, head, { flow, text, origin: "file", file: file.name }, author, { warnings, file });
    return;
  }
  const rolledBack = head.hash !== digest(flow);
  const fresh = { ...head, file, warnings: rolledBack ? head.warnings : warnings };
  if (canonical(fresh) !== canonical(head)) await putHead(tx, fresh);
}

/** Stores what has changed in the folder since it was last read. An unchanged file changes nothing. */
export async function storeFolder(tx: Tx, { good, broken }: Folder, at: number): Promise<void> {
  const author: Author = { at, person: "system", channel: "file" };
  const heads = await readHeads(tx);
  for (const file of good) {
    await storeFile(tx, heads.get(file.flow.name), file, author);
    heads.delete(file.flow.name);
  }
  for (const { file, ...head } of heads.values()) {
    if (!file || broken.has(file.name)) continue;
    await putHead(tx, { ...head, deleted: true, updatedAt: at });
    if (!head.deleted) audit(tx, "flow_deleted", head, author, { file: file.name });
  }
}
