import { parse } from "csv-parse/sync";
import { messageOf } from "../errors.js";
import { readYaml } from "../flow/yaml.js";
import { isObject, type Json } from "../json.js";
import { quoted, suggest } from "../text/near.js";
import { COLUMNS, type Column, cleanCell, columnOf, meantColumn, type Row } from "./columns.js";

/** Notes what is wrong at a place such as "row 3", or with the whole file. */
export type Report = (place: string | undefined, problem: string) => void;

const DELIMITERS = [",", ";", "\t", "|"];
/** How far down a title and notes may push the header. */
const HEADER_WITHIN = 30;

function records(text: string, delimiter: string): string[][] {
  const options = { delimiter, relax_column_count: true, relax_quotes: true, ltrim: true };
  return parse(text, { ...options, record_delimiter: "\n" }).map((record) => record.map(cleanCell));
}

/** The line and delimiter that give the most known headings, one of which names people. */
function findHeader(lines: string[]): { line: number; delimiter: string } | undefined {
  let best: { line: number; delimiter: string; known: number } | undefined;
  for (const [line, text] of lines.slice(0, HEADER_WITHIN).entries()) {
    for (const delimiter of DELIMITERS) {
      const columns = new Set(text.split(delimiter, 500).flatMap((cell) => columnOf(cell)?.column ?? []));
      const namesPeople = columns.has("id") || columns.has("email");
      if (namesPeople && columns.size > (best?.known ?? 0)) best = { line, delimiter, known: columns.size };
    }
  }
  return best;
}

function chooseColumns(header: string[], place: string, report: Report): Map<Column, number> {
  const found = header.flatMap((heading, index) => {
    const match = columnOf(heading);
    return match ? [{ ...match, heading, index }] : [];
  });
  const chosen = new Map<Column, (typeof found)[number]>();
  for (const one of found.sort((a, b) => a.rank - b.rank)) {
    const earlier = chosen.get(one.column);
    if (!earlier) chosen.set(one.column, one);
    else if (earlier.rank === one.rank) {
      const both = `${quoted(earlier.heading)} and ${quoted(one.heading)}`;
      report(place, `${both} could both be the ${one.column} column. Remove or rename one.`);
    }
  }
  for (const heading of header.filter((cell) => cell && !columnOf(cell))) {
    const meant = meantColumn(heading);
    if (meant && !chosen.has(meant as Column)) {
      report(place, `the column ${quoted(heading)} is not known. Rename it to "${meant}", or remove it.`);
    }
  }
  return new Map([...chosen].map(([column, { index }]) => [column, index]));
}

/** Rows are numbered as a spreadsheet shows them. Columns that mean nothing here are passed over. */
export function csvRows(text: string, report: Report): Row[] {
  const lines = text.split("\n");
  const start = findHeader(lines);
  if (!start) {
    report(undefined, `no header row has an "id" or "email" column. The columns are ${COLUMNS.join(", ")}.`);
    return [];
  }
  let table: string[][];
  try {
    // Blank lines stand in for the title, so that the parser's own line numbers are true.
    table = records("\n".repeat(start.line) + lines.slice(start.line).join("\n"), start.delimiter);
  } catch (error) {
    report(undefined, `a quotation mark is not closed, or is out of place (${messageOf(error)}).`);
    return [];
  }
  const header = table[start.line] ?? [];
  const columns = [...chooseColumns(header, `row ${start.line + 1}`, report)];
  const rows: Row[] = [];
  for (const [index, record] of table.entries()) {
    const filled = record.filter(Boolean);
    const isHeader = columns.every(([, at]) => record[at] === header[at]);
    if (index < start.line || isHeader || filled.length === 0 || /^#(?!\d)/.test(record[0] ?? "")) continue;
    const place = `row ${index + 1}`;
    const loneText =
      filled.length === 1 && columns.length > 1 && /[\s,;|]|^[^\p{L}\p{N}]/u.test(filled[0] ?? "");
    if (record.slice(header.length).some(Boolean)) {
      const delimiter = JSON.stringify(start.delimiter);
      report(place, `it has more cells than the header. Put a value that holds ${delimiter} in quotes.`);
    } else if (loneText || /^(grand )?totals?(:|$)/i.test(filled[0] ?? "")) {
      report(
        place,
        `${quoted(filled[0] ?? "")} is not a person's row. Remove it, or split it into the columns.`,
      );
    } else {
      rows.push({
        place,
        cells: Object.fromEntries(columns.map(([column, at]) => [column, record[at] ?? ""])),
      });
    }
  }
  return rows;
}

/** A list of people, bare or under `people:`. Unknown keys are errors, as in flow files. */
export function yamlRows(text: string, file: string, maxBytes: number, report: Report): Row[] {
  const { data, locate } = readYaml(text, file, { maxBytes });
  const wrapped = isObject(data) && Object.keys(data).join() === "people";
  const list = (wrapped ? data.people : data) ?? [];
  if (!Array.isArray(list)) {
    report(
      undefined,
      'it must be a list, with a line such as "- { id: employee, manager: lead }" for each person.',
    );
    return [];
  }
  const lines = text.split("\n");

  /** A number as it was written, since 1.23E+09 must be refused and 1.10 is not the id 1.1. */
  function textOf(value: Json, path: (string | number)[]): string {
    if (Array.isArray(value)) return value.map((item, i) => textOf(item, [...path, i])).join(",");
    if (typeof value !== "number") return cleanCell(String(value ?? ""));
    const { line, column } = locate(path);
    return /^[-+.\d][\w.+-]*/.exec(lines[line - 1]?.slice(column - 1) ?? "")?.[0] ?? String(value);
  }

  return list.flatMap((entry, index) => {
    const path = wrapped ? ["people", index] : [index];
    const place = `line ${locate(path).line}`;
    if (!isObject(entry)) {
      if (entry !== null) report(place, 'a person needs keys, as in "- { id: employee, manager: lead }".');
      return [];
    }
    const cells: Row["cells"] = {};
    for (const [key, value] of Object.entries(entry)) {
      const column = columnOf(key)?.column;
      const single = [column === "groups" ? value : [value]].flat().every((v) => !v || typeof v !== "object");
      if (!column) report(place, `the key ${quoted(key)} is not known. ${suggest(key, COLUMNS)}`);
      else if (column in cells) report(place, `${column} is given twice. Remove ${quoted(key)}.`);
      else if (!single)
        report(place, `${key} must be ${column === "groups" ? "a list of names" : "one value"}.`);
      else cells[column] = textOf(value, [...path, key]);
    }
    return [{ place, cells }];
  });
}
