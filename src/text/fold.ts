const LOOKALIKES: Record<string, string> = {
  "\u2018": "'",
  "\u2019": "'",
  "\u02bc": "'",
  "\u201c": '"',
  "\u201d": '"',
  "\u201e": '"',
  "\u2010": "-",
  "\u2011": "-",
  "\u2013": "-",
  "\u2212": "-",
  "\u066b": ".",
  "\u066c": ",",
  "\u3002": ".",
  "\uffe1": "£",
  "\uffe5": "¥",
  "\uffe6": "₩",
};

const isDigit = (code: number): boolean => /\p{Nd}/u.test(String.fromCharCode(code));

function foldCharacter(character: string): string {
  const code = character.charCodeAt(0);
  if (code >= 0xff01 && code <= 0xff5e) return String.fromCharCode(code - 0xfee0);
  if (/[\s\u200b\u200e\u200f\u061c]/.test(character)) return " ";
  if (!isDigit(code)) return LOOKALIKES[character] ?? character;
  // Unicode keeps each script's digits in a run from zero to nine.
  let zero = code;
  while (isDigit(zero - 1)) zero--;
  return String((code - zero) % 10);
}

/**
 * Other scripts' digits, full-width forms, curly quotes and odd spaces as their ASCII kin. Every character
 * keeps its position. NFKC would not do: it turns 2² into 22 and leaves Arabic digits alone.
 */
export function fold(text: string): string {
  return text.replace(/[^ -~]/g, foldCharacter);
}

/** A short value as typed, without the spaces, quotes and full stop around it. */
export function bare(text: string): string {
  return fold(text)
    .replace(/ +/g, " ")
    .replace(/^[ "'`«]{1,4}|[ "'`».,!?]{1,6}$/g, "");
}

/** Longer text is never an amount, a date or a choice, and is refused unread. */
export const SHORT_VALUE_CHARS = 200;

/** A value, or the question that would settle it. */
export type Reading<T> = { ok: true; value: T } | { ok: false; question: string };
