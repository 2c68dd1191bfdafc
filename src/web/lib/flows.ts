import { SETUP, useGet } from "./resource.js";
import type { Flow } from "./wire.js";

/** A mistake in a flow's file. */
export interface FileProblem {
  message: string;
  file?: string;
  line?: number;
}

export function useFlows() {
  return useGet<{ flows: Flow[]; problems: FileProblem[] }>("/api/flows", { live: SETUP });
}
