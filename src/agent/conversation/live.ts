import type { Base } from "../../core.js";
import { CountersignError } from "../../errors.js";
import type { Entry, Following } from "../types.js";
import { CONVERSATION_TOPIC, readConversation } from "./record.js";

const TEXT_TOPIC = "conversation_text";
/** Between nodes, text goes in batches that fit PostgreSQL's 8,000 bytes for a notification. */
const BATCH_MS = 80;
const BATCH = /.{1,1000}/gsu;
/** A change that was announced during a lost connection is noticed this much later. */
const RECHECK_MS = 2_000;

interface Delta {
  key: string;
  invocation: string;
  author: string;
  text: string;
}

/** Where in a conversation's entries to start. */
export interface Start {
  stream: string;
  from: number;
}

interface Watch extends Pick<Following, "signal"> {
  /** True ends the wait. */
  onEntry(entry: Entry): boolean;
  onDelta?(delta: Delta): void;
}

/** Lets a caller on any node see a turn as it happens. Nothing here is needed for the turn to go on. */
export class Live {
  readonly #followers = new Map<string, Set<(delta?: Delta) => void>>();
  #closed = false;
  readonly #stops: (() => void)[];

  constructor(private readonly base: Base) {
    this.#stops = [
      base.store.listen(CONVERSATION_TOPIC, (key) => this.#tell(key)),
      base.store.listen(TEXT_TOPIC, (message) => {
        const delta: Delta = JSON.parse(message);
        this.#tell(delta.key, delta);
      }),
    ];
  }

  #tell(key: string, delta?: Delta): void {
    for (const follower of this.#followers.get(key) ?? []) follower(delta);
  }

  /** Carries one model reply's text. Await `end` before storing that reply. */
  writer(
    key: string,
    invocation: string,
    author: string,
  ): { write(text: string): void; end(): Promise<void> } {
    const { store, log } = this.base;
    const delta = (text: string): Delta => ({ key, invocation, author, text });
    if (store.kind === "sqlite")
      return { write: (text) => this.#tell(key, delta(text)), end: async () => {} };
    let [unsent, sending] = ["", Promise.resolve()];
    let timer: NodeJS.Timeout | undefined;
    let serial = 0;
    const flush = (): Promise<void> => {
      clearTimeout(timer);
      // PostgreSQL drops a notification that equals another in its transaction.
      const messages = (unsent.match(BATCH) ?? []).map((text) =>
        JSON.stringify({ ...delta(text), n: serial++ }),
      );
      [unsent, timer] = ["", undefined];
      if (messages.length === 0) return sending;
      sending = sending
        .then(() =>
          store.transaction(async (tx) => messages.forEach((message) => void tx.notify(TEXT_TOPIC, message))),
        )
        .catch((err) => log.debug({ err }, "Could not pass on a reply's text"));
      return sending;
    };
    const write = (text: string): void => {
      unsent += text;
      timer ??= setTimeout(flush, BATCH_MS);
    };
    return { write, end: flush };
  }

  /** Starts to collect text for a conversation. Call it before the change whose turn is to be followed. */
  subscribe(key: string): { follow(start: Start, watch: Watch): Promise<void>; stop(): void } {
    const heard: (Delta | undefined)[] = [undefined];
    let wake = (): void => {};
    const follower = (delta?: Delta): void => {
      if (delta || heard.length === 0 || heard.at(-1)) heard.push(delta);
      wake();
    };
    const followers = this.#followers.get(key) ?? new Set();
    this.#followers.set(key, followers.add(follower));
    const recheck = setInterval(follower, RECHECK_MS);

    const follow = async ({ stream, from }: Start, { onEntry, onDelta, signal }: Watch): Promise<void> => {
      const { read } = this.base.store;
      const rouse = (): void => wake();
      signal?.addEventListener("abort", rouse);
      try {
        for (let position = from; !signal?.aborted && !this.#closed; ) {
          if (heard.length === 0) {
            await new Promise<void>((resolve) => {
              wake = resolve;
            });
            continue;
          }
          const delta = heard.shift();
          if (delta) {
            onDelta?.(delta);
            continue;
          }
          const entries = await read.streams.read<Entry>(stream, position);
          position += entries.length;
          // The read may have overtaken the text of a reply that it holds.
          if (entries.some(({ type }) => type === "model")) {
            for (const early of heard.splice(0, heard.length, undefined)) if (early) onDelta?.(early);
          }
          if (entries.some(onEntry)) return;
          if (entries.length === 0 && (await readConversation(read, key))?.stream !== stream) {
            throw new CountersignError(
              "not_found",
              "unknown_conversation",
              "The conversation has been deleted.",
            );
          }
        }
      } finally {
        signal?.removeEventListener("abort", rouse);
      }
      const message =
        "The wait has ended, but the message is stored and will be answered. Read the conversation later.";
      throw new CountersignError("unavailable", "turn_goes_on", message);
    };
    const stop = (): void => {
      clearInterval(recheck);
      if (followers.delete(follower) && followers.size === 0) this.#followers.delete(key);
    };
    return { follow, stop };
  }

  close(): void {
    this.#closed = true;
    for (const stop of this.#stops) stop();
    for (const key of this.#followers.keys()) this.#tell(key);
  }
}
