// The global setup of the `postgres` project: one server for the run, with a migrated database to copy.
import { systemClock } from "../../src/clock.js";
import { createLogger } from "../../src/log.js";
import { openPostgres } from "../../src/store/postgres/store.js";
import { createDatabase, databaseName, startPostgres } from "./postgres.js";

export default async function setup(project) {
  // Nothing here outlives a crash of the machine, so nothing needs to be synced.
  const server = await startPostgres({ fsync: "off", max_connections: 300 });
  const template = await createDatabase(server.url);
  await (await openPostgres(template, { clock: systemClock, log: createLogger("silent", []) })).close();
  project.provide("postgres", { url: server.url, template: databaseName(template) });
  return () => server.close();
}
