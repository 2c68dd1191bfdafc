import { existsSync, statSync } from "node:fs";
import { parse } from "dotenv";
import { type Env, SETTING_NAMES } from "../config.js";
import { CountersignError } from "../errors.js";
import { MB } from "../limits.js";
import { readTextFile } from "../text/decode.js";
import { nearest } from "../text/near.js";

export const ENV_FILE = ".env";

/** What other programs call the same things. */
const OTHER_NAMES: Record<string, string> = {
  TELEGRAM_BOT_TOKEN: "TELEGRAM_API_KEY",
  TELEGRAM_TOKEN: "TELEGRAM_API_KEY",
  SLACK_TOKEN: "SLACK_BOT_TOKEN",
  SLACK_CHANNEL: "SLACK_CHANNEL_ID",
  TIMEZONE: "TIME_ZONE",
};

/** Taken out, so that a blank left over from the example cannot undo a value above it. */
const EMPTY_SETTING = /^[ \t]*(export[ \t]+)?\w+[ \t]*=[ \t]*(""|'')?[ \t]*$/gm;
/** A line that starts with a name, also in the ways of Windows' shells. */
const NAMED_LINE = /^\s*(?:export\s+|set\s+"?|\$env:)?(\w+)(.*)$/i;

/** Only a near miss counts: DB_PORT is somebody's own setting, not a misspelt PORT. */
function meantAs(name: string): string | undefined {
  if (SETTING_NAMES.includes(name)) return undefined;
  const near = nearest(name, SETTING_NAMES).find(
    (known) => Math.abs(known.length - name.length) <= 2 && known[0] === name[0]?.toUpperCase(),
  );
  return OTHER_NAMES[name] ?? near;
}

/** What dotenv's parser passes over or cuts short in silence. The messages never repeat a value. */
function misreadings(text: string, values: Env): string[] {
  return text.split("\n").flatMap((line, index) => {
    const [, name = "", rest = ""] = NAMED_LINE.exec(line) ?? [];
    if (!SETTING_NAMES.includes(name) && !name.startsWith("COUNTERSIGN_SECRET_")) return [];
    const place = `${ENV_FILE}, line ${index + 1}`;
    const value = values[name];
    if (value === undefined) return `${place}: write it as ${name}=value.`;
    if (/^\s*=(\s*[^\s"'`#]+#|#\S)/.test(rest))
      return `${place}: # starts a comment, which would cut ${name} short. Put the value in single quotes.`;
    if (/^["']/.test(value)) return `${place}: the quotes around ${name} do not match.`;
    return SETTING_NAMES.includes(name) && /[\r\n]/.test(value)
      ? `${place}: ${name} holds a line break. Close its quote, or use single quotes to keep a backslash.`
      : [];
  });
}

async function readEnvFile(): Promise<Env> {
  // A Python environment is often a folder of this name.
  if (statSync(ENV_FILE, { throwIfNoEntry: false })?.isDirectory() !== false) return {};
  const text = (await readTextFile(ENV_FILE, MB))
    .replace(/^([^=\n]*=[ \t]*)[“„‘](.*)[”“’]/gm, '$1"$2"')
    .replace(EMPTY_SETTING, "");
  const values = parse(text);
  const problems = misreadings(text, values);
  if (problems.length > 0) throw new CountersignError("invalid", "invalid_settings", problems.join("\n"));
  return values;
}

/**
 * Fills what `env` lacks from the working folder's .env, so that tools in code see it too. Gives a
 * hint for each name that looks like a misspelt setting.
 */
export async function loadEnv(env: Env): Promise<string[]> {
  // The environment is full of other programs' short names.
  const longNames = Object.keys(env).filter((name) => /^(TELEGRAM|SLACK|GEMINI|PUBLIC|VAULT)_/.test(name));
  const saved = await readEnvFile();
  for (const [name, value] of Object.entries(saved)) if (!env[name]?.trim()) env[name] = value;

  const hints = [...new Set([...Object.keys(saved), ...longNames])].flatMap((name) => {
    const meant = env[name] && meantAs(name);
    return meant && !env[meant] ? `${name} is not a setting. Did you mean ${meant}?` : [];
  });
  const missaved = !existsSync(ENV_FILE) && [".env.txt", "env.txt"].find(existsSync);
  return missaved ? [...hints, `${missaved} is not read. Name it ${ENV_FILE}.`] : hints;
}
