import { createTwoFilesPatch, FILE_HEADERS_ONLY } from "diff";

interface Side {
  version: number | string;
  text: string;
}

/** Finding the shortest diff takes quadratic time. Past this many changed lines, all are shown as replaced. */
const MOST_EDITS = 2_000;

const linesOf = (text: string): string[] => (text === "" ? [] : text.replace(/\n$/, "").split("\n"));

/** A unified diff, empty when the texts are equal. Without `before`, everything is new. */
export function diffSources(name: string, before: Side | undefined, after: Side): string {
  const old = before?.text ?? "";
  if (old === after.text) return "";
  const [from, to] = [before ? `${name}@${before.version}` : "/dev/null", `${name}@${after.version}`];
  const options = { context: 3, maxEditLength: MOST_EDITS, headerOptions: FILE_HEADERS_ONLY };
  const patch = createTwoFilesPatch(from, to, old, after.text, undefined, undefined, options);
  if (patch !== undefined) return patch;
  const [removed, added] = [
    linesOf(old).map((line) => `-${line}`),
    linesOf(after.text).map((line) => `+${line}`),
  ];
  const header = [
    `--- ${from}`,
    `+++ ${to}`,
    `@@ -${Math.min(1, removed.length)},${removed.length} +1,${added.length} @@`,
  ];
  return `${[...header, ...removed, ...added].join("\n")}\n`;
}
