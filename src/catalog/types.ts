import type { Problem } from "../flow/problems.js";
import type { FlowDefinition } from "../flow/types.js";
import type { Actor } from "../people/types.js";

/** One entry in a flow's history. Versions count from 1 and are never changed or removed. */
export interface FlowVersion {
  version: number;
  at: number;
  origin: "file" | "define" | "rollback";
  /** A person's id; absent when the version came from a file. */
  by?: string;
  /** The file in FLOWS_DIR that the text came from. */
  file?: string;
  /** For a rollback, the version that it brought back. */
  from?: number;
  /** The digest of the definition. */
  hash: string;
}

export interface FlowSource extends FlowVersion {
  /** As it was written, comments included. */
  text: string;
  flow: FlowDefinition;
}

/** A flow at its latest version. */
export interface FlowEntry {
  name: string;
  flow: FlowDefinition;
  version: number;
  updatedAt: number;
  /** Set while a file in FLOWS_DIR defines this name. */
  file?: string;
  deleted: boolean;
  warnings: Problem[];
}

export interface FlowFilter {
  tag?: string;
  /** Text anywhere in the name or the description, in any letter case. */
  search?: string;
  /** The deleted flows instead of the others. */
  deleted?: boolean;
  /** By name unless given; `updated` is newest first. */
  sort?: "name" | "updated";
}

export interface Guard {
  /** The flow's `stampOf` when the change was decided on. If it has another now: `flow_changed` (409). */
  basedOn?: string;
}

/**
 * The flows that can be started by name: the files in FLOWS_DIR and those defined at run time.
 * Every change needs an admin (`admin_only`, 403) and is written to the audit log.
 */
export interface Catalog {
  get(name: string): FlowDefinition | undefined;
  /** Throws `unknown_flow` (404), naming the near ones. */
  require(name: string): FlowDefinition;
  list(): FlowDefinition[];
  entries(filter?: FlowFilter): FlowEntry[];
  /** Deleted flows too. Throws `unknown_flow` (404). */
  entry(name: string): FlowEntry;
  /** Oldest first. */
  versions(name: string): Promise<FlowVersion[]>;
  /** The latest by default. Throws `unknown_version` (404). */
  source(name: string, version?: number): Promise<FlowSource>;
  /** A unified diff of the texts, empty when equal. By default `to` is the latest and `from` the one before `to`. */
  diff(name: string, from?: number, to?: number): Promise<string>;
  /** Checks YAML or JSON text, or data, against today's actions, flows and people. Stores nothing. */
  check(source: unknown, file?: string): { flow?: FlowDefinition; errors: Problem[]; warnings: Problem[] };
  /**
   * Adds a flow from text or data. Throws a ProblemsError `invalid_flow` (422), `flow_exists` (409)
   * without `overwrite`, and `flow_in_file` (409) for a name that a file defines. `name` is for
   * a source that has none of its own.
   */
  define(
    source: unknown,
    actor: Actor,
    options?: Guard & { overwrite?: boolean; name?: string },
  ): Promise<FlowEntry>;
  /** Adds an earlier version again as the latest. It stands until the flow's file next changes. */
  rollback(name: string, version: number, actor: Actor, guard?: Guard): Promise<FlowEntry>;
  /** No new run can start. The history stays, and waiting runs go on. */
  delete(name: string, actor: Actor, guard?: Guard): Promise<FlowEntry>;
  restore(name: string, actor: Actor, guard?: Guard): Promise<FlowEntry>;
  /** Why files are refused at present, while their last good versions are in use. */
  problems(): Problem[];
  /** Reads the folder. The first load throws `invalid_flow` with every problem in every file. */
  load(): Promise<void>;
  onChange(listener: () => void): void;
  close(): Promise<void>;
}
