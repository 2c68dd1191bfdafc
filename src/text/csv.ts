import { stringify } from "csv-stringify/sync";
import type { Json } from "../json.js";

/** With the full-width forms, which Excel also runs. */
const FORMULA = /^\s*[=+\-@＝＋－＠]|^[\t\r]/;

/** Only text is marked: the library's own option would turn the number -5 into text too. */
function cell(value: Json | undefined): string {
  if (value === null || value === undefined) return "";
  if (typeof value !== "string") return JSON.stringify(value);
  return FORMULA.test(value) ? `'${value}` : value;
}

function line(values: (Json | undefined)[]): string {
  return stringify([values.map(cell)], { record_delimiter: "windows", quoted_match: /[;\t\r\n]/ });
}

/** A table for a spreadsheet, a line at a time. Without the byte-order mark, Excel misreads UTF-8. */
export async function* csvLines<T>(
  header: string[],
  items: AsyncIterable<T>,
  cells: (item: T) => (Json | undefined)[],
): AsyncGenerator<string> {
  yield `\ufeff${line(header)}`;
  for await (const item of items) yield line(cells(item));
}
