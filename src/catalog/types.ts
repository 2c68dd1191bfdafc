import type { FlowDefinition } from "../flow/types.js";

/** The flows that can be started by name: the files in FLOWS_DIR and those defined at run time. */
export interface Catalog {
  get(name: string): FlowDefinition | undefined;
  /** Throws `unknown_flow` (404), naming the near ones. */
  require(name: string): FlowDefinition;
  list(): FlowDefinition[];
  /** Reads the folder. The first load throws `invalid_flow` with every problem in every file. */
  load(): Promise<void>;
  onChange(listener: () => void): void;
  close(): Promise<void>;
}
