import { readFileSync, truncateSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { CountersignError } from "../../src/errors.js";
import { parsePeople, readPeopleFile } from "../../src/people/file.js";
import { decodeText, readTextFile } from "../../src/text/decode.js";
import { BUNDLED_FLOWS, scratch } from "../support/app.js";

const CSV = `id,name,email,manager,groups,admin,telegram,slack
employee,Employé – Ventes,employee@example.com,lead,,,1001,U1001
lead,Team Lead,lead@example.com,cfo,leads,false,1234567890,
cfo,Finance Chief,cfo@example.com,,finance|leads,true,,
`;

const person = (id, name, rest) => ({
  id,
  name,
  email: `${id}@example.com`,
  groups: [],
  admin: false,
  ...rest,
});
const CLEAN = [
  person("employee", "Employé – Ventes", { manager: "lead", telegram: "1001", slack: "U1001" }),
  person("lead", "Team Lead", { manager: "cfo", groups: ["leads"], telegram: "1234567890" }),
  person("cfo", "Finance Chief", { groups: ["finance", "leads"], admin: true }),
];

const utf16 = (text) => Buffer.from(text, "utf16le");
const read = (name, content) => readPeopleFile(scratch({ [name]: content }));

describe("a people file reads the same", () => {
  test.each([
    ["as it is", CSV],
    ["with a BOM and CRLF", `\ufeff${CSV.replaceAll("\n", "\r\n")}`],
    ["with CR", CSV.replaceAll("\n", "\r")],
    ["as UTF-16 with tabs", utf16(`\ufeff${CSV.replaceAll(",", "\t")}`)],
    ["as UTF-16 without a mark", utf16(CSV)],
    ["as big-endian UTF-16", utf16(`\ufeff${CSV}`).swap16()],
    ["as Windows-1252", Buffer.from(CSV.replace("–", "\x96"), "latin1")],
    ["with semicolons", `sep=;\n${CSV.replaceAll(",", ";")}`],
    ["with spaces around cells", CSV.replaceAll(",", "\u00a0, ")],
    ["with a title and empty rows", `"Staff, by id"\n,,,\n\n${CSV.replaceAll("\n", "\n,,,,\n\n")}`],
    ["with managers by email", CSV.replace(",lead,", ",Lead@Example.com,")],
    ["with managers by name", CSV.replace(",cfo,", ",finance chief,")],
    [
      "with numbers as a spreadsheet formats them",
      CSV.replace("1234567890", '"1,234,567,890"').replace(",1001", ",1001.0"),
    ],
    [
      "as an HR system exports it",
      `Employee ID;First Name;Last Name;Work E-mail;Manager;Manager Email;Teams;Is Admin;Telegram ID;Slack Member ID;Job Title;Status
employee;Employé –;Ventes;Employee@example.com;Lead, Team;lead@example.com;-;No;="1001";u1001;Seller;Active
lead;Team;Lead;lead@example.com;Chief, Finance;cfo@example.com;leads;N;'1234567890;N/A;Lead;On leave
former;Former;Owner;former@example.com;;;finance;Yes;1001;;Owner;Terminated
cfo;Finance;Chief;cfo@example.com;Owner, Former;former@example.com;"finance; leads";TRUE;;;CFO;Active`,
    ],
  ])("%s", async (_, content) => {
    expect(await read("people.csv", content)).toEqual(CLEAN);
  });

  test("as YAML and JSON, bare or under `people`", async () => {
    expect(await read("People.YML", utf16(JSON.stringify(CLEAN, null, 2)))).toEqual(CLEAN);
    expect(await read("people.json", { people: CLEAN })).toEqual(CLEAN);
  });
});

test("ids stay as they were typed, and the email serves where there is no id column", async () => {
  const people = await read("people.yaml", "- { id: 007, manager: 1.10 }\n- { id: 1.10 }");
  expect(people).toMatchObject([{ id: "007", manager: "1.10" }, { id: "1.10" }]);
  expect(await read("people.csv", "Name,Email\nLead,Lead@example.com")).toMatchObject([
    { id: "lead@example.com" },
  ]);
});

test("the shipped example is valid, and is not itself a directory", async () => {
  const example = readFileSync(join(BUNDLED_FLOWS, "people.example.yaml"));
  expect(await read("people.yaml", example)).toHaveLength(4);
  expect(await read("people.example.yaml", example)).toBeUndefined();
});

test.each([
  ["people.csv", CSV.replace("1234567890", "1.23E+09"), /row 3: telegram "1.23E\+09" was rounded/],
  ["people.yaml", "- id: a\n- { id: b, telegram: 1.23E+09 }", /line 2: telegram "1.23E\+09" was rounded/],
  ["people.csv", `Staff\n\n${CSV}Lead,Other`, /row 7: id "Lead" is already on row 5/],
  ["people.csv", CSV.replace("1234567890", "1001"), /row 3: telegram "1001" is already on row 2/],
  ["people.csv", CSV.replace(",lead,", ",laed,"), /row 2: the manager "laed" is nobody.*Did you mean "lead"/],
  ["people.csv", CSV.replace(",,finance", ",employee,finance"), /row 2: .*employee → lead → cfo → employee/],
  ["people.csv", "id,name,manager\na,Lead,\nb,Lead,\nc,C,Lead", /row 4: .*could be row 2 or row 3/],
  ["people.csv", CSV.replace("manager", "manger"), /row 1: .*"manger".*Rename it to "manager"/],
  ["people.csv", CSV.replace("name", "E-Mail"), /row 1: .*could both be the email column/],
  ["people.csv", CSV.replace("Team Lead", "Lead, Team, Sales"), /row 3: it has more cells than the header/],
  ["people.csv", CSV.replace("Team Lead", '"Team Lead'), /quotation mark is not closed/],
  ["people.csv", CSV.replace("true", "maybe"), /row 4: admin "maybe" must be true or false/],
  ["people.csv", CSV.replace(",1001", ",@handle"), /row 2: telegram "@handle" must be the person's numeric/],
  ["people.csv", `${CSV}Exported on Monday`, /row 5: .*is not a person's row/],
  ["people.csv", "employee,lead\nlead,", /no header row/],
  ["people.csv", Buffer.from("PK\x03\x04\x14\0", "latin1"), /workbook.*\.xlsx.*CSV UTF-8/],
  ["people.csv", Buffer.from("id,name\na,\xc4\xe8\xf0\xe5\xea\xf2", "latin1"), /neither UTF-8 nor.*line 2/],
  ["people.xlsx", "anything", /Save it as people.csv or people.yaml/],
  ["people.yaml", "- { id: a, manger: b }", /line 1: the key "manger" is not known. Did you mean "manager"/],
  ["people.yaml", "- { name: Nobody }", /line 1: this person has no id/],
  ["people.yaml", '- { id: "*" }', /line 1: id "\*"/],
  ["people.yaml", "id: a", /must be a list/],
  ["people.yaml", "# nobody yet\n", /lists nobody/],
])("%s is refused with its cause: %#", async (name, content, message) => {
  await expect(read(name, content)).rejects.toThrow(message);
});

test("two people files are refused", async () => {
  const dir = scratch({ "people.csv": CSV, "people.yaml": CLEAN });
  await expect(readPeopleFile(dir)).rejects.toThrow(/both people.csv and people.yaml/);
});

test("a chain of 20,000 managers is read, and a file of 2 GB is refused unread", async () => {
  const rows = Array.from({ length: 20_000 }, (_, i) => `p${i},${i ? `p${i - 1}` : ""}`);
  expect(parsePeople(`id,manager\n${rows.reverse().join("\n")}`, "people.csv")).toHaveLength(20_000);
  const file = join(scratch({ "people.csv": CSV }), "people.csv");
  truncateSync(file, 2 ** 31);
  await expect(readTextFile(file)).rejects.toThrow(/over the limit of 20 MB/);
});

test("any damage to a people file gives people or a clear error", () => {
  const junk = fc.oneof(
    fc.uint8Array({ maxLength: 4 }),
    fc.constantFrom(...'",;\n[]{}:-&*').map(Buffer.from),
  );
  const forms = fc.constantFrom(["people.csv", CSV], ["people.yaml", JSON.stringify(CLEAN)]);
  const property = fc.property(forms, fc.nat(250), fc.nat(20), junk, ([name, text], at, cut, added) => {
    const whole = Buffer.from(text);
    const bytes = Buffer.concat([whole.subarray(0, at), added, whole.subarray(at + cut)]);
    let people = [];
    try {
      people = parsePeople(decodeText(bytes, name), name);
    } catch (error) {
      return error instanceof CountersignError && error.message.startsWith(name);
    }
    return people.every(({ manager }) => !manager || people.some(({ id }) => id === manager));
  });
  fc.assert(property, { seed: 9, numRuns: 500 });
});
