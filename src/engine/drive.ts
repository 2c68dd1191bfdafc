import type { Store, Tx } from "../store/types.js";
import { type Live, Session, type SessionDeps } from "./session.js";

/** The only ways to change a run. */
export class Drive {
  constructor(
    private readonly deps: SessionDeps,
    private readonly store: Store,
  ) {}

  /** For a caller that holds the root's lock, or is making the run and so needs none. */
  async locked<T>(tx: Tx, work: (session: Session) => Promise<T>): Promise<T> {
    const session = new Session(this.deps, tx);
    const value = await work(session);
    await session.flush();
    return value;
  }

  async family<T>(tx: Tx, rootId: string, work: (session: Session) => Promise<T>): Promise<T> {
    await tx.lock(rootId);
    return this.locked(tx, work);
  }

  /** Lets `work` add to the run, and then takes the run as far as it can go. */
  async runIn<T>(tx: Tx, runId: string, work: (session: Session, live: Live) => Promise<T>): Promise<T> {
    const { rootId } = await this.deps.history.run(tx, runId);
    return this.family(tx, rootId, async (session) => {
      const live = await session.load(runId);
      const value = await work(session, live);
      await session.advance(live);
      return value;
    });
  }

  run<T>(runId: string, work: (session: Session, live: Live) => Promise<T>): Promise<T> {
    return this.store.transaction((tx) => this.runIn(tx, runId, work));
  }
}
