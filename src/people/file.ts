import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { CountersignError } from "../errors.js";
import { MB } from "../limits.js";
import { readTextFile } from "../text/decode.js";
import { peopleFrom } from "./entries.js";
import { csvRows, type Report, yamlRows } from "./rows.js";
import type { Person } from "./types.js";

const MAX_BYTES = 20 * MB;
const MOST_PROBLEMS = 20;
const READABLE = /^people\.(ya?ml|json|csv|tsv)$/i;
/** Meant as the directory. Passing over one of these would make everybody an approver. */
const MISSAVED = /^people(\.(ya?ml|csv))?\.(xlsx?|ods|numbers|txt|csv|ya?ml)$/i;

/** For the flow catalog, which shares the folder. */
export function isPeopleFile(name: string): boolean {
  return READABLE.test(name) || MISSAVED.test(name) || /^people\.example\./i.test(name);
}

function refuse(message: string): never {
  throw new CountersignError("invalid", "invalid_people", message);
}

/** Throws `invalid_people`, with a line for each problem. */
export function parsePeople(text: string, file: string): Person[] {
  const problems: string[] = [];
  const report: Report = (place, problem) =>
    void problems.push(`${file}${place ? `, ${place}` : ""}: ${problem}`.trim());
  const read = () =>
    /\.[ct]sv$/i.test(file) ? csvRows(text, report) : yamlRows(text, file, MAX_BYTES, report);
  const people = peopleFrom(text.trim() ? read() : [], report);
  if (problems.length === 0 && people.length === 0) refuse(`${file} lists nobody. Add at least one person.`);
  if (problems.length === 0) return people;
  const more = problems.length > MOST_PROBLEMS ? [`…and ${problems.length - MOST_PROBLEMS} more.`] : [];
  return refuse([...problems.slice(0, MOST_PROBLEMS), ...more].join("\n"));
}

/** Undefined when the folder has no people file. */
export async function readPeopleFile(dir: string): Promise<Person[] | undefined> {
  const names = await readdir(dir).catch((error: NodeJS.ErrnoException) =>
    error.code === "ENOENT" ? [] : refuse(`${dir} cannot be searched for a people file: ${error.message}`),
  );
  const [name, second] = names.filter((one) => READABLE.test(one)).sort();
  if (second) refuse(`${dir} has both ${name} and ${second}. Keep one.`);
  if (name) return parsePeople(await readTextFile(join(dir, name), MAX_BYTES), join(dir, name));
  const missaved = names.find((one) => MISSAVED.test(one));
  if (missaved)
    refuse(`${join(dir, missaved)} cannot be used under that name. Save it as people.csv or people.yaml.`);
  return undefined;
}
