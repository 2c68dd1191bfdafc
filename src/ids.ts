import { randomFillSync } from "node:crypto";

const ALPHABET = "0123456789abcdefghijklmnopqrstuv";
const TIME_CHARS = 11;
/** Random characters of the alphabet, each used once. */
const pool = Buffer.alloc(4096);
let used = pool.length;
let last = 0;

/**
 * Eleven characters of time, then five random bits a character. The time keeps inserts at the end
 * of each index and lists in order of creation; the usual 100 bits make the id unguessable.
 */
export function newId(prefix: string, randomChars = 20): string {
  if (used + randomChars > pool.length) {
    pool.set(randomFillSync(pool).map((byte) => ALPHABET.charCodeAt(byte & 31)));
    used = 0;
  }
  last = Math.max(last + 1, Date.now() * 1024);
  used += randomChars;
  return `${prefix}_${last.toString(32)}${pool.toString("latin1", used - randomChars, used)}`;
}

/** Shorter, since it is stored a dozen times a run, and knowing it lets nobody see or decide anything. */
export const newRunId = (): string => newId("r", 6);

export const newTicketId = (): string => newId("t");

/** When the id was made, by the machine's clock. */
export function timeOf(id: string): number {
  const start = id.indexOf("_") + 1;
  return Number.parseInt(id.slice(start, start + TIME_CHARS), 32) / 1024;
}
