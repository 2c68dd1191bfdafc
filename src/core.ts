import type Keyv from "keyv";
import type { Approvals, Outbox } from "./approvals/types.js";
import type { Catalog } from "./catalog/types.js";
import type { Clock } from "./clock.js";
import type { Config } from "./config.js";
import type { Actions } from "./engine/action.js";
import type { Engine } from "./engine/types.js";
import type { Logger } from "./log.js";
import type { People } from "./people/types.js";
import type { Store } from "./store/types.js";

/** What every part may use. */
export interface Base {
  config: Config;
  clock: Clock;
  log: Logger;
  store: Store;
  /** Only for what expires. Never call it inside a transaction: use `tx.expiring` there. */
  keyv: Keyv;
}

/** The engine and what stands around it. The agent and the front doors are built on this. */
export interface Core extends Base {
  people: People;
  actions: Actions;
  flows: Catalog;
  engine: Engine;
  approvals: Approvals;
  outbox: Outbox;
}
