import { quoted, suggest } from "../text/near.js";
import type { Column, Row } from "./columns.js";
import type { Report } from "./rows.js";
import type { Person } from "./types.js";

interface Entry {
  place: string;
  person: Person;
  active: boolean;
}

const NOTHING = /^([-–—]*|n\/a|#n\/a|none|null|\\n)$/i;
const YES = /^(true|t|yes|y|1|1\.0|x|on|✓|✔|wahr|ja|vrai|oui|verdadero|s[iíì]|sim|vero|waar)$/i;
const NO = /^(false|f|no|n|0|0\.0|off|falsch|nein|faux|non|falso|não|onwaar|nee)$/i;
const EMPLOYED = /^(active|enabled|current|employed|(on )?leave|(full|part)[ -]?time|contractor)$/i;
const GONE = /^(inactive|disabled|deactivated|suspended|terminated|left|former|resigned|retired)$/i;
const ROUNDED = /^[-+]?\d+([.,]\d+)?e[-+]\d+$|^\d[.,]\d+e\d+$/i;
const MOST_SUGGESTIONS = 20;

/** The address in `Name <address>` or `mailto:address`. */
const addressIn = (text: string): string => (/<([^<>]+)>$/.exec(text)?.[1] ?? text).replace(/^mailto:/i, "");

function readEntry({ place, cells }: Row, report: Report): Entry | undefined {
  const cell = (column: Column): string | undefined =>
    NOTHING.test(cells[column] ?? "") ? undefined : cells[column];
  const wrong = (column: Column, fix: string): undefined =>
    void report(place, `${column} ${quoted(cells[column] ?? "")} ${fix}`);

  function shaped(column: Column, pattern: RegExp, fix: string, tidy: (text: string) => string) {
    const written = cell(column);
    if (written === undefined) return undefined;
    if (ROUNDED.test(written)) {
      return wrong(
        column,
        "was rounded by a spreadsheet. Format the column as text and type every digit again.",
      );
    }
    return pattern.test(tidy(written)) ? tidy(written) : wrong(column, fix);
  }

  const email = shaped("email", /^[^\s@,;]+@[^\s@,;]+$/, "is not one email address.", (text) =>
    addressIn(text).toLowerCase(),
  );
  const idFix = 'must be at most 200 plain characters, and not "*" or start with "group:" or "role:".';
  const id =
    "id" in cells ? shaped("id", /^(?!\*$|group:|role:)\P{Cc}{1,200}$/u, idFix, (text) => text) : email;
  if (!cell("id" in cells ? "id" : "email")) report(place, "this person has no id.");
  const telegram = shaped(
    "telegram",
    /^[1-9]\d{0,18}$/,
    "must be the person's numeric Telegram id, not a username, phone number or group. Leave it empty to link by code.",
    // A spreadsheet may group the digits, or add decimals.
    (text) =>
      text
        .normalize("NFKC")
        .replace(/[.,]00?$/, "")
        .replace(/[.,' ’](?=\d{3}(\D|$))/g, ""),
  );
  const slack = shaped(
    "slack",
    /^[UW][A-Z_]*\d[A-Z\d_]*$|^[UW][A-Z_]{2,}$/,
    "must be the member id from the Slack profile, such as U012AB3CD. Leave it empty to link by code or email.",
    (text) => (/\d/.test(text) ? text.toUpperCase() : text),
  );
  const [admin = "no", active = "yes"] = [cell("admin"), cell("active")];
  if (!YES.test(admin) && !NO.test(admin)) wrong("admin", "must be true or false.");
  const employed = YES.test(active) || EMPLOYED.test(active);
  if (!employed && !NO.test(active) && !GONE.test(active)) wrong("active", "must be active or inactive.");
  if (id === undefined) return undefined;

  const groups = (cell("groups") ?? "")
    .replace(/^\[|\]$/g, "")
    .split(/[,;|]/)
    .flatMap((group) => group.trim().replace(/^["']|["']$/g, "") || []);
  const fullName = [cell("firstName"), cell("lastName")].filter(Boolean).join(" ");
  const person: Person = {
    id,
    name: cell("name") ?? (fullName || id),
    email,
    manager: cell("manager"),
    groups: [...new Set(groups)],
    admin: YES.test(admin),
    telegram,
    slack,
  };
  return { place, person, active: employed };
}

function indexBy(
  entries: Entry[],
  field: "id" | "name" | "email" | "telegram" | "slack",
): Map<string, Entry[]> {
  const index = new Map<string, Entry[]>();
  for (const entry of entries) {
    const key = entry.person[field]?.toLowerCase();
    if (key !== undefined) index.get(key)?.push(entry) ?? index.set(key, [entry]);
  }
  return index;
}

function checkDuplicates(entries: Entry[], report: Report): void {
  for (const field of ["id", "email", "telegram", "slack"] as const) {
    for (const [first, ...others] of indexBy(entries, field).values()) {
      for (const { place, person } of others) {
        report(
          place,
          `${field} ${quoted(person[field] ?? "")} is already on ${first?.place}. Each person needs their own.`,
        );
      }
    }
  }
}

/** Turns each manager, given by id, email or name, into an id. One who has left is no manager. */
function resolveManagers(entries: Entry[], report: Report): void {
  const indexes = (["id", "email", "name"] as const).map((field) => indexBy(entries, field));
  const ids = entries.map((entry) => entry.person.id);
  let unknown = 0;
  for (const { place, person } of entries.filter((entry) => entry.active)) {
    const written = person.manager;
    if (written === undefined) continue;
    const key = addressIn(written).toLowerCase();
    const matches = indexes.find((index) => index.has(key))?.get(key) ?? [];
    const [manager, other] = matches.filter((entry) => entry.active);
    if (matches.length === 0) {
      const hint = unknown++ < MOST_SUGGESTIONS ? suggest(written, ids) : "";
      report(place, `the manager ${quoted(written)} is nobody's id, email or name in this file. ${hint}`);
    } else if (manager && other) {
      report(
        place,
        `the manager ${quoted(written)} could be ${manager.place} or ${other.place}. Give an id or email.`,
      );
    }
    person.manager = manager?.person.id;
  }
}

function checkCycles(entries: Entry[], report: Report): void {
  const byId = new Map(entries.map((entry) => [entry.person.id, entry]));
  const seen = new Set<Entry>();
  for (const start of entries) {
    const chain: Entry[] = [];
    let at: Entry | undefined = start;
    for (; at && !seen.has(at); at = byId.get(at.person.manager ?? "")) {
      seen.add(at);
      chain.push(at);
    }
    if (!at || !chain.includes(at)) continue;
    const circle = [...chain.slice(chain.indexOf(at)), at].map((entry) => entry.person.id);
    const shown = circle.length > 10 ? [...circle.slice(0, 9), "…"] : circle;
    report(
      at.place,
      `the managers form a cycle: ${shown.join(" → ")}. Leave the top person's manager empty.`,
    );
  }
}

/** The people who work here, checked one by one and against each other. */
export function peopleFrom(rows: Row[], report: Report): Person[] {
  const entries = rows.flatMap((row) => readEntry(row, report) ?? []);
  const active = entries.filter((entry) => entry.active);
  checkDuplicates(active, report);
  resolveManagers(entries, report);
  checkCycles(active, report);
  return active.map((entry) => entry.person);
}
