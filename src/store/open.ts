import type { Config } from "../config.js";
import type { Store, StoreOptions } from "./types.js";

export async function openStore(
  config: Pick<Config, "dataDir" | "databaseUrl">,
  options: StoreOptions,
): Promise<Store> {
  if (config.databaseUrl)
    return (await import("./postgres/store.js")).openPostgres(config.databaseUrl, options);
  return (await import("./sqlite/store.js")).openSqlite(config.dataDir, options);
}
