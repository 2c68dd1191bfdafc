import { agentGovernor } from "./governor/index.js";
import { opcode } from "./opcode/index.js";
import type { Importer } from "./translation.js";
import { workflowEngine } from "./workflow-engine.js";

/** The first that recognises the data translates it. */
export const IMPORTERS: Importer[] = [workflowEngine, opcode, agentGovernor];
