import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createCountersign } from "countersign";

const FLOW = `
name: trip
inputs: { n: { type: integer } }
steps:
  - { id: before, set: "\${{ inputs.n + 1 }}" }
  - { id: gate, approval: { approvers: manager } }
  - { id: after, set: "\${{ steps.before.output * 2 }}" }
outputs: { result: "\${{ steps.after.output }}" }
`;

export function writeCompany(folder) {
  const flowsDir = join(folder, "flows");
  mkdirSync(flowsDir, { recursive: true });
  writeFileSync(join(flowsDir, "trip.yaml"), FLOW);
  writeFileSync(
    join(flowsDir, "people.yaml"),
    "- { id: employee, manager: lead }\n- { id: lead, telegram: 1002 }\n",
  );
  return { flowsDir, dataDir: join(folder, "data") };
}

export async function open({ folder, databaseUrl }) {
  const app = await createCountersign({ ...writeCompany(folder), databaseUrl });
  return {
    async trip(n) {
      const run = await app.start("trip", { n }, { as: "employee" });
      const done = await app.decide(run.ticketId, { decision: "approve" }, { as: "lead" });
      return done.outputs.result;
    },
    close: app.close,
  };
}
