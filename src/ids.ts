import { randomFillSync } from "node:crypto";

const ALPHABET = "0123456789abcdefghijklmnopqrstuv";
const RANDOM_CHARS = 20;
const pool = Buffer.alloc(RANDOM_CHARS * 256);
let used = pool.length;
let last = 0;

/**
 * Eleven characters of time, then 100 random bits. The time keeps inserts at the end of
 * each index and lists in order of creation; the rest makes the id unguessable.
 */
export function newId(prefix: string): string {
  if (used === pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  last = Math.max(last + 1, Date.now() * 1024);
  let random = "";
  for (let i = 0; i < RANDOM_CHARS; i++) random += ALPHABET[(pool[used++] as number) & 31];
  return `${prefix}_${last.toString(32)}${random}`;
}
