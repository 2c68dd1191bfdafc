const LONGEST_WORD = 100;

/** Insertions, deletions, changes and swaps of neighbours. */
function distance(a: string, b: string): number {
  let before: number[] = [];
  let last = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      row[j] = Math.min(
        (last[j] as number) + 1,
        (row[j - 1] as number) + 1,
        (last[j - 1] as number) + (a[i - 1] === b[j - 1] ? 0 : 1),
        swapped ? (before[j - 2] as number) + 1 : Infinity,
      );
    }
    [before, last] = [last, row];
  }
  return last[b.length] as number;
}

const plain = (word: string): string => word.toLowerCase().replace(/[\s_-]/g, "");

/** Up to three of `known` that `word` may have been meant as, closest first. Empty when none is close. */
export function nearest(word: string, known: Iterable<string>): string[] {
  if (word.length > LONGEST_WORD) return [];
  const typed = plain(word);
  const allowed = Math.floor((typed.length + 1) / 3);
  const close: { name: string; score: number }[] = [];
  for (const name of known) {
    const other = plain(name);
    const edits = Math.abs(other.length - typed.length) > allowed ? Infinity : distance(typed, other);
    const overlaps =
      Math.min(typed.length, other.length) >= 3 && (other.includes(typed) || typed.includes(other));
    if (edits <= allowed) close.push({ name, score: edits });
    else if (overlaps) close.push({ name, score: allowed + 1 });
  }
  return close
    .sort((a, b) => a.score - b.score)
    .slice(0, 3)
    .map(({ name }) => name);
}

/** A sentence that offers the nearest of `known`, or else lists some. Empty when nothing is known. */
export function suggest(word: string, known: Iterable<string>): string {
  const names = [...known];
  const [near] = nearest(word, names);
  if (near !== undefined) return `Did you mean "${near}"?`;
  if (names.length === 0) return "";
  return `Use one of: ${names.slice(0, 30).join(", ")}${names.length > 30 ? ", …" : "."}`;
}

/** A user's word for a message: in quotes, on one line, and cut when long. */
export function quoted(text: string, most = 80): string {
  return JSON.stringify(text.length > most ? `${text.slice(0, most)}…` : text);
}
