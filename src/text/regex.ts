import { RE2JS } from "re2js";
import { CountersignError, messageOf } from "../errors.js";
import { memoize } from "./memo.js";
import { quoted } from "./near.js";

const LONGEST_PATTERN = 4_000;

export interface Regex {
  /** Whether the pattern matches anywhere in the text. */
  test(text: string): boolean;
  /** The first match, then its groups; null for a group that took no part. */
  find(text: string): (string | null)[] | undefined;
}

function refuse(pattern: string, why: string): never {
  throw new CountersignError(
    "invalid",
    "invalid_regex",
    `${quoted(pattern)} is not a usable regular expression: ${why}.`,
  );
}

function compile(pattern: string): RE2JS {
  if (pattern.length > LONGEST_PATTERN) refuse(pattern, `the limit is ${LONGEST_PATTERN} characters`);
  try {
    return RE2JS.compile(RE2JS.translateRegExp(pattern));
  } catch (error) {
    if (/\(\?<?[=!]|\\[1-9]/.test(pattern)) {
      refuse(pattern, "patterns run in linear time, so write it without lookarounds and backreferences");
    }
    refuse(pattern, messageOf(error).replace("error parsing regexp: ", "").slice(0, 200));
  }
}

/** RE2 syntax, matched in linear time. Throws `invalid_regex`. */
export const compileRegex: (pattern: string) => Regex = memoize((pattern): Regex => {
  const compiled = compile(pattern);
  return {
    test: (text) => compiled.test(text),
    find(text) {
      const matcher = compiled.matcher(text);
      if (!matcher.find()) return undefined;
      return Array.from({ length: matcher.groupCount() + 1 }, (_, group) => matcher.group(group));
    },
  };
}, 20_000);
