// Controls, format characters (direction marks, zero widths, tags), separators and blank-looking letters.
const HIDDEN = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}\u2800]/gu;
/** Where a joiner or a variation selector is part of the spelling: in emoji and in joining scripts. */
const JOINS =
  /[\p{Extended_Pictographic}\p{Emoji_Modifier}\p{sc=Arabic}\p{sc=Devanagari}\p{sc=Bengali}\p{sc=Malayalam}\p{sc=Sinhala}]\p{M}*$/u;
const JOINERS = "\u200c\u200d\ufe0e\ufe0f";

/** Spells out characters that would hide text or turn it round, as in `‹U+202E›`. */
export function visible(text: string): string {
  return text.replace(/\r\n/g, "\n").replace(HIDDEN, (char: string, at: number, whole: string) => {
    if (char === "\n" || char === "\t") return char;
    const repeated = whole[at - 1] === char;
    if (JOINERS.includes(char) && !repeated && JOINS.test(whole.slice(Math.max(0, at - 4), at))) return char;
    return `‹U+${(char.codePointAt(0) as number).toString(16).toUpperCase().padStart(4, "0")}›`;
  });
}

/** For a title or a name, which must not be able to start a line of its own. */
export function oneLine(text: string): string {
  return visible(text).replace(/\s*\n\s*/g, " ");
}
