import type { Core } from "../core.js";
import type { RunEvent } from "../engine/events.js";
import type { Run } from "../engine/types.js";
import { onEvents } from "./changes.js";

type Line = [level: "info" | "warn", message: string, fields: object];

/** Ids, names and codes only: inputs, answers, reasons and error messages may hold what a person wrote. */
function lineFor(event: RunEvent, run: Run): Line | undefined {
  switch (event.type) {
    case "run_started":
    case "run_forked": {
      const { requester, origin, parent, forkOf } = run;
      return [
        "info",
        "A run started",
        { requester, channel: origin.channel, parent: parent?.runId, fork_of: forkOf },
      ];
    }
    case "ticket_opened": {
      const fields = { ticket: event.ticket, step: event.step };
      if (event.purpose === "crash") return ["warn", "An effect is in doubt, and a person is asked", fields];
      return ["info", "A ticket opened", fields];
    }
    case "step_retrying":
      return ["info", "A step will be tried again", { step: event.step, code: event.error?.code }];
    case "run_resumed":
      return ["info", "A run was resumed", { by: event.by }];
    case "run_ended": {
      const { status, error } = event;
      if (status === "failed")
        return ["warn", "A run failed", { status, step: error?.step, code: error?.code }];
      return ["info", "A run ended", { status }];
    }
    default:
      return undefined;
  }
}

export function logRuns({ engine, approvals, log }: Core): void {
  if (!log.isLevelEnabled("warn")) return;
  onEvents(engine, (event, run) => {
    const [level, message, fields] = lineFor(event, run) ?? [];
    if (level && log.isLevelEnabled(level)) log[level]({ run: run.id, flow: run.flow, ...fields }, message);
  });
  if (!log.isLevelEnabled("info")) return;
  approvals.observe(({ id, runId, flow, step, status, settlement, withdrawn }) => {
    const { by, approvers } = settlement ?? { by: withdrawn?.by, approvers: undefined };
    log.info({ run: runId, flow, ticket: id, step, status, by, approvers }, "A ticket closed");
  });
}
