import { CountersignError } from "../errors.js";
import { printFlow } from "../flow/print.js";
import type { ReadFlow } from "../flow/read.js";
import type { Tx } from "../store/types.js";
import { type Author, addVersion, audit, type Head, putHead, readHead, readSource } from "./history.js";
import type { FlowSource } from "./types.js";

// What people do to a flow at run time. Each runs under the catalog's lock.

export async function define(
  tx: Tx,
  read: ReadFlow,
  source: unknown,
  author: Author,
  overwrite: boolean,
): Promise<void> {
  const { flow, warnings } = read;
  const head = await readHead(tx, flow.name);
  if (head?.file) {
    throw new CountersignError(
      "conflict",
      "flow_in_file",
      `The flow "${flow.name}" is defined by ${head.file.name}. Edit that file, or choose another name.`,
    );
  }
  const text = typeof source === "string" ? source : printFlow(flow);
  if (head && !head.deleted) {
    if (!overwrite) {
      throw new CountersignError(
        "conflict",
        "flow_exists",
        `There is already a flow "${flow.name}". Choose another name, or set overwrite to add a version.`,
      );
    }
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
