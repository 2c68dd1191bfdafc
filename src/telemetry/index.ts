import type { Models } from "../agent/models/types.js";
import type { Core } from "../core.js";
import { logRuns } from "./logs.js";
import { traceModels, traceRuns } from "./traces.js";

/** Logs and traces. Gives the way to wait for the last traces. Metrics are apart: only a service is scraped. */
export function startTelemetry(core: Core, models: Models): () => Promise<unknown> {
  logRuns(core);
  traceModels(models);
  return traceRuns(core);
}
