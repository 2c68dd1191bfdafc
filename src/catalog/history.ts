import type { Problem } from "../flow/problems.js";
import { digest, type JsonObject } from "../json.js";
import { allItems } from "../store/paging.js";
import type { Reader, Tx } from "../store/types.js";
import type { FlowSource, FlowVersion } from "./types.js";

// How flows are kept in the store: for each name a head, a stream of versions, and each version's text.

const HEADS = "flows";
const TEXTS = "flow_texts";
/** The lock for every change, and the topic that announces it. */
export const CATALOG = "catalog";

export interface Head {
  name: string;
  version: number;
  hash: string;
  updatedAt: number;
  warnings: Problem[];
  deleted?: boolean;
  /** The file that defines the name, and the digest of its text when last read. */
  file?: { name: string; digest: string };
}

export interface Author {
  at: number;
  /** `system` for a change found in the folder. */
  person: string;
  channel: string;
}

type Addition = Pick<FlowSource, "flow" | "text" | "origin" | "by" | "file" | "from">;

const streamOf = (name: string): string => `flow:${name}`;
const textKey = (name: string, version: number): string => `${name}:${version}`;

export async function readHeads(read: Reader): Promise<Map<string, Head>> {
  const rows = await allItems((paging) => read.records.list<Head>(HEADS, paging));
  return new Map(rows.map(({ value }) => [value.name, value]));
}

export function readHead(read: Reader, name: string): Promise<Head | undefined> {
  return read.records.get<Head>(HEADS, name);
}

export function readVersions(read: Reader, name: string): Promise<FlowVersion[]> {
  return read.streams.read<FlowVersion>(streamOf(name));
}

export function readSource(read: Reader, name: string, version: number): Promise<FlowSource | undefined> {
  return read.records.get<FlowSource>(TEXTS, textKey(name, version));
}

export function putHead(tx: Tx, head: Head): Promise<void> {
  tx.notify(CATALOG, head.name);
  return tx.records.put(HEADS, head.name, head);
}

export function audit(tx: Tx, type: string, head: Head, author: Author, detail: JsonObject = {}): void {
  tx.audit.append({
    ...author,
    type,
    flow: head.name,
    digest: head.hash,
    detail: { version: head.version, ...detail },
  });
}

/** Makes `addition` the flow's latest version, also when the flow was deleted. */
export async function addVersion(
  tx: Tx,
  before: Head | undefined,
  { flow, text, ...origin }: Addition,
  author: Author,
  rest: Pick<Head, "warnings" | "file">,
): Promise<void> {
  const { name } = flow;
  const version: FlowVersion = {
    version: (before?.version ?? 0) + 1,
    at: author.at,
    ...origin,
    hash: digest(flow),
  };
  const head: Head = { name, version: version.version, hash: version.hash, updatedAt: author.at, ...rest };
  await tx.streams.append(streamOf(name), head.version - 1, [version]);
  await tx.records.put(TEXTS, textKey(name, head.version), { ...version, text, flow });
  await putHead(tx, head);
  if (origin.from) audit(tx, "flow_rolled_back", head, author, { from: origin.from });
  else audit(tx, "flow_defined", head, author, origin.file ? { file: origin.file } : {});
}
