import { nearest } from "../text/near.js";

const MANAGER = "(?:(?:line|direct|reporting)?manager|supervisor|reportsto|boss)s?";
const PERSON = "(?:employee|emp|person|personnel|staff|worker|user)";
const MAIL = "e?mail(?:address)?";

/** The headings that each column goes by, without case, spaces or punctuation. Of several, the earliest wins. */
const HEADINGS = {
  id: ["id", `${PERSON}(?:id|number|no|code)`, "username|login|uid"],
  name: ["name", "(?:full|display)name", `${PERSON}(?:full)?name(?<!username)`, "employee|person"],
  firstName: ["(?:first|given)name|forename"],
  lastName: ["(?:last|family)name|surname"],
  email: [MAIL, `(?:work|business|company|primary|${PERSON})${MAIL}|emailwork`, "userprincipalname|upn"],
  manager: [
    `${MANAGER}${PERSON}?(?:id|number|no)`,
    `${MANAGER}(?:work)?${MAIL}`,
    MANAGER,
    `${MANAGER}(?:full|user)?name`,
  ],
  groups: ["(?:approval)?groups?|memberof", "teams?", "departments?|dept"],
  admin: ["(?:is)?admin(?:istrator)?"],
  telegram: ["(?:telegram|tg)(?:user|chat|account)?(?:id)?", "chatid"],
  slack: ["slack(?:user|member|account)?(?:id)?"],
  active: ["(?:is)?active|enabled", `(?:employment|account|${PERSON})?status`],
};

export type Column = keyof typeof HEADINGS;

/** The columns as the docs name them. */
export const COLUMNS = ["id", "name", "email", "manager", "groups", "admin", "telegram", "slack", "active"];

/** One person as written. `place` is "row 3" or "line 3". */
export interface Row {
  place: string;
  cells: Partial<Record<Column, string>>;
}

const PATTERNS = Object.entries(HEADINGS).flatMap(([column, forms]) =>
  forms.map((form, rank) => ({ column: column as Column, rank, pattern: new RegExp(`^(?:${form})$`) })),
);

const plain = (heading: string): string => heading.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");

export function columnOf(heading: string): { column: Column; rank: number } | undefined {
  const word = plain(heading.replace(/#/g, "number"));
  return PATTERNS.find(({ pattern }) => pattern.test(word) || pattern.test(plain(heading)));
}

/** The column that an unknown heading was probably meant to be. An export's other columns give none. */
export function meantColumn(heading: string): string | undefined {
  return nearest(heading, COLUMNS).find(
    (column) =>
      ["manager", "telegram", "slack"].includes(column) ||
      (column.length > 4 && Math.abs(plain(heading).length - column.length) <= 1),
  );
}

/** Without what spreadsheets and pasting add: invisible marks, odd spaces, and wrappers that force text. */
export function cleanCell(text: string): string {
  return text
    .normalize("NFC")
    .replace(/[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]/g, "")
    .replace(/\s+/g, " ")
    .trim()
    .replace(/^="(.*)"$|^[“‘](.*)[”’]$|^'([\d=+@-].*)$/, "$1$2$3");
}
