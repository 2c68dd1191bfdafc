import type { Core } from "../core.js";
import type { Secrets } from "../engine/action.js";
import type { RunView } from "../engine/types.js";
import { type Delivery, receiveWebhook } from "./incoming.js";
import { sendWebhooks } from "./outgoing.js";
import { createSchedules, type Schedules } from "./schedules.js";

export interface Triggers {
  schedules: Schedules;
  /** Brings the schedules in line with the flows. Call it once they are loaded; it follows changes by itself. */
  sync(): Promise<void>;
  receive(flow: string, delivery: Delivery): Promise<RunView>;
}

/** Call it before jobs start. */
export function createTriggers(core: Core, secrets: Secrets): Triggers {
  const schedules = createSchedules(core);
  sendWebhooks(core, secrets);
  return {
    schedules,
    sync: schedules.sync,
    receive: (flow, delivery) => receiveWebhook(core, secrets, flow, delivery),
  };
}
