const GENERATION_CHARS = 2_000_000;
const ENTRY_CHARS = 100;

/** Caches what is built from a text. Entries that go unused for a generation are dropped. */
export function memoize<T extends object, A extends unknown[] = []>(
  build: (text: string, ...rest: A) => T,
  generationChars = GENERATION_CHARS,
): (text: string, ...rest: A) => T {
  let young = new Map<string, T>();
  let old = new Map<string, T>();
  let chars = 0;
  return (text, ...rest) => {
    const hit = young.get(text);
    if (hit) return hit;
    const value = old.get(text) ?? build(text, ...rest);
    chars += text.length + ENTRY_CHARS;
    if (chars > generationChars) [old, young, chars] = [young, new Map(), text.length];
    young.set(text, value);
    return value;
  };
}
