import type { Action, InlineContext } from "../engine/action.js";
import { parseDuration } from "../flow/duration.js";
import { newId } from "../ids.js";
import { canonical, type JsonObject } from "../json.js";
import { eachItem } from "../store/paging.js";
import { MAP, NAME, params, TEXT } from "./params.js";

const LEDGER = { type: "string", pattern: "^[A-Za-z][A-Za-z0-9_-]{0,63}$" };

/** Held until the run next pauses, so a sum stays true until the entry that rests on it is written. */
function lock({ tx, requester }: InlineContext, ledger: string): Promise<unknown> {
  return tx.lock(`ledger:${ledger}:${requester.id}`);
}

type Recording = { ledger: string; entry: JsonObject };
type Summing = { ledger: string; field: string; within?: string; where?: JsonObject; below?: number };

export const ledgerActions: Action[] = [
  {
    name: "ledger.record",
    description: "Add an entry to a ledger, under the requester's name.",
    effect: "store",
    input: params({ ledger: LEDGER, entry: MAP }),
    async run({ ledger, entry }: Recording, context: InlineContext) {
      const { tx, now, requester, runId } = context;
      await lock(context, ledger);
      const id = newId("entry");
      await tx.ledgers.add({ id, ledger, at: now, requester: requester.id, runId, entry });
      return { id, ledger, entry };
    },
  },
  {
    name: "ledger.sum",
    description: "Add up one field of the requester's entries in a ledger.",
    effect: "store",
    input: params(
      { ledger: LEDGER },
      { field: { ...NAME, default: "amount" }, within: TEXT, where: MAP, below: { type: "number" } },
    ),
    async run({ ledger, field, within, where = {}, below = Infinity }: Summing, context: InlineContext) {
      const since = within === undefined ? undefined : context.now - parseDuration(within);
      const filter = { requester: context.requester.id, since };
      const wanted = Object.entries(where).map(([key, value]) => [key, canonical(value)] as const);
      await lock(context, ledger);

      // Whole millionths add up exactly, where 0.1 + 0.2 does not.
      let millionths = 0;
      let count = 0;
      for await (const { entry } of eachItem((page) =>
        context.tx.ledgers.list(ledger, { ...filter, ...page }),
      )) {
        const value = entry[field];
        if (typeof value !== "number" || value >= below) continue;
        if (wanted.some(([key, text]) => canonical(entry[key]) !== text)) continue;
        millionths += Math.round(value * 1e6);
        count++;
      }
      return { total: millionths / 1e6, count };
    },
  },
];
