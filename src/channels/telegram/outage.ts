import type { Posted } from "../../approvals/types.js";
import type { Core } from "../../core.js";
import { openCards } from "./open-cards.js";

const OUTAGE = "telegram.outage";
/** Telegram drops a tap that it could not hand over for this long. */
const TAP_LIFE_MS = 150_000;
const NOTE_EVERY_MS = 20_000;

interface OutageWatch {
  /** Updates are getting through. After a long break, the readers of open cards are told to tap again. */
  heard(afterBreak: boolean): Promise<void>;
  /** Stores the time now, as listening ends. */
  note(): Promise<void>;
}

/** Notes when updates last got through, so that an outage is noticed across restarts and nodes. */
export function createOutageWatch(core: Core): OutageWatch {
  const { store, outbox, clock } = core;
  let noted = 0;

  store.handle(OUTAGE, async () => {
    const chats = new Map<string, Posted>();
    for await (const { posted, refused } of openCards(core)) {
      if (!refused && !chats.has(posted.chat)) chats.set(posted.chat, posted);
    }
    const notice =
      "I was out of touch with Telegram for a while, and taps from that time may be lost. " +
      "If you tapped a card that still has its buttons, please tap again. /pending shows what waits for you.";
    await store.transaction(async (tx) => {
      for (const { message, ...place } of chats.values()) await outbox.say(tx, place, notice, message);
    });
  });

  async function note(afterBreak = false): Promise<void> {
    const now = clock.now();
    await store.transaction(async (tx) => {
      const last = afterBreak && (await tx.records.get<number>(OUTAGE, "heard"));
      if (last && now - last > TAP_LIFE_MS) await tx.jobs.add({ kind: OUTAGE, key: OUTAGE, payload: {} });
      await tx.records.put(OUTAGE, "heard", now);
    });
    noted = now;
  }

  return {
    note,
    async heard(afterBreak) {
      if (afterBreak || Math.abs(clock.now() - noted) >= NOTE_EVERY_MS) await note(afterBreak);
    },
  };
}
