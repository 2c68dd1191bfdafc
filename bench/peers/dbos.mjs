// DBOS on PostgreSQL, as it comes. The event tells the caller that the pause is on disk.
import { DBOS } from "@dbos-inc/dbos-sdk";

export async function open({ databaseUrl }) {
  const workflow = DBOS.registerWorkflow(
    async (n) => {
      const value = await DBOS.runStep(async () => n + 1, { name: "before" });
      await DBOS.setEvent("waiting", true);
      const approved = await DBOS.recv("decision", 60);
      return DBOS.runStep(async () => (approved ? value * 2 : 0), { name: "after" });
    },
    { name: "trip" },
  );
  DBOS.setConfig({ name: "bench", systemDatabaseUrl: databaseUrl, logLevel: "error", runAdminServer: false });
  await DBOS.launch();
  return {
    async trip(n) {
      const handle = await DBOS.startWorkflow(workflow)(n);
      await DBOS.getEvent(handle.workflowID, "waiting", 60);
      await DBOS.send(handle.workflowID, true, "decision");
      return handle.getResult();
    },
    close: () => DBOS.shutdown(),
  };
}
