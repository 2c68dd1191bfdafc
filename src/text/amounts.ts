import { currenciesOf, decimalsOf } from "./currencies.js";
import { bare, type Reading, SHORT_VALUE_CHARS } from "./fold.js";
import { quoted } from "./near.js";

/** `currencies` holds the codes that the typed sign may stand for; it is empty when none was typed. */
export type AmountReading = Reading<number> & { currencies: string[] };

const WORDS = "zero one two three four five six seven eight nine ten eleven twelve".split(" ");
const POWERS = new Map([
  ["k", 3],
  ["thousand", 3],
  ["million", 6],
]);
/** Up to here a double holds every cent. */
const LARGEST = 1e13;

const SHAPE = /^(?<before>\D*?)(?<figure>[.,]?\d(?:[\d.,' ]*\d)?)(?:[.,]-)?(?<after>\D*)$/;
/** Threes, or the Indian twos before a last three. */
const GROUPED = /^[1-9]\d{0,2}([.,' ])(?:\d{3}\1)*\d{3}$|^[1-9]\d?(?:,\d\d)+,\d{3}$/;

/** The figure as `1234.5`; nothing if its separators make no sense. A lone one before three digits groups. */
function plainFigure(figure: string): string | undefined {
  if (/^\d+$/.test(figure) || GROUPED.test(figure)) return figure.replace(/\D/g, "");
  const [, whole = "", mark, decimals] = figure.match(/^(.*)([.,])(\d+)$/) ?? [];
  if (!mark || whole.includes(mark) || !(/^\d*$/.test(whole) || GROUPED.test(whole))) return undefined;
  return `${whole.replace(/\D/g, "") || 0}.${decimals}`;
}

/** What all the signs agree on, as in `$200 CAD`. Nothing if one is no currency, or they disagree. */
function agreedCurrencies(signs: string[]): string[] | undefined {
  const [first, ...others] = signs.map(currenciesOf);
  const agreed = first?.filter((code) => others.every((codes) => codes.includes(code)));
  return agreed?.length === 0 ? undefined : (agreed ?? []);
}

const signsIn = (text: string): string[] =>
  text
    .split(" ")
    .filter(Boolean)
    .flatMap((word) => (currenciesOf(word).length > 0 ? word : word.split(/(?<=^[a-z]{3})(?=\p{Sc}$)/u)));

/** Reads one amount or number as people type it. What could mean two things is asked about. */
export function readAmount(text: string): AmountReading {
  const ask = (question: string, currencies: string[] = []): AmountReading => ({
    ok: false,
    question,
    currencies,
  });
  const unreadable = `I could not read ${quoted(text)} as a number. Please write it in figures, such as 5 or 12.50.`;
  if (text.length > SHORT_VALUE_CHARS) return ask(unreadable);

  const typed = bare(text)
    .toLowerCase()
    .replace(/^\((.*)\)$/, "-$1")
    .replace(/^[a-z]+\b/, (word) => (WORDS.includes(word) ? String(WORDS.indexOf(word)) : word))
    .replace(/^(rs|kr|fr)\./, "$1 ");
  const { before = "", figure = "", after = "" } = typed.match(SHAPE)?.groups ?? {};
  const [, scale = "", rest = after] = after.match(/^ ?(k|thousand|million)(?!\p{L})(.*)$/u) ?? [];
  const currencies = agreedCurrencies([...signsIn(before.replace(/[-+]/, " ")), ...signsIn(rest)]);
  const plain = plainFigure(figure);
  if (!currencies || !plain) return ask(unreadable, currencies);

  const sign = before.includes("-") ? "-" : "";
  const numberOf = (digits: string): number => Number(`${sign}${digits}e${POWERS.get(scale) ?? 0}`) || 0;
  const value = numberOf(plain);
  const [currency] = currencies;
  const decimals = currency ? Math.max(2, decimalsOf(currency)) : undefined;
  // 1,200 is a thousand in English. Not so surely before a euro sign, or where money has three decimals.
  const commaInDoubt = decimals === 3 || scale !== "" || (currency === "EUR" && rest !== "");
  if (/^[1-9]\d{0,2}[.,]\d{3}$/.test(figure) && (figure.includes(".") || commaInDoubt)) {
    const small = String(numberOf(figure.replace(",", "."))).replace(/\.\d{3}$/, "$&0");
    return ask(`${quoted(text)} could mean ${value} or ${small}. Which is it?`, currencies);
  }
  if (Math.abs(value) >= LARGEST) return ask(`${quoted(text)} is too large. Please check it.`, currencies);
  if (Number(value.toFixed(decimals ?? 15)) !== value) {
    return ask(`${quoted(text)} has too many decimals. Please round it.`, currencies);
  }
  return { ok: true, value, currencies };
}
