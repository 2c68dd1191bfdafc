import { type Clock, systemClock } from "./clock.js";
import type { Config } from "./config.js";
import type { Base } from "./core.js";
import { createLogger } from "./log.js";
import { createKeyv } from "./store/keyv.js";
import { openStore } from "./store/open.js";

/** The store and its surroundings. As a `guest` it opens beside a running service. */
export async function openBase(
  config: Config,
  { clock = systemClock, guest }: { clock?: Clock; guest?: boolean } = {},
): Promise<Base> {
  const log = createLogger(config.logLevel, config.secrets);
  const store = await openStore(config, { clock, log, guest });
  return { config, clock, log, store, keyv: createKeyv(store) };
}
