import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { patternModel } from "../../src/agent/models/patterns/index.js";
import { checkFields, fieldsSchema } from "../../src/flow/values.js";
import { readYaml } from "../../src/flow/yaml.js";
import { LIMITS } from "../../src/limits.js";

const SEEDED = { seed: 20261221, numRuns: 200 };
const model = patternModel({ now: () => Date.parse("2026-12-21T09:00:00Z") }, "UTC");

const toolOf = ({ name, description, phrases = [], inputs = {} }) => ({
  name,
  description,
  parameters: fieldsSchema(inputs),
  flow: { phrases, inputs },
});
const BUNDLED = ["deploy", "expense", "purchase", "temporary_access", "time_off"].map((name) =>
  toolOf(readYaml(readFileSync(new URL(`../../flows/${name}.yaml`, import.meta.url), "utf8")).data),
);

/** The reply to each message in turn: its text, or the call that it makes. */
async function talk(messages, tools = BUNDLED) {
  const history = [];
  const replies = [];
  for (const text of messages) {
    history.push({ role: "user", parts: [{ text }] });
    const { content, calls, text: said } = await model.generate({ history, tools });
    history.push(content);
    replies.push(calls[0] ? { [calls[0].name]: calls[0].args } : said);
  }
  return replies;
}

const expense = (amount, purpose, currency = "USD") => ({ expense: { amount, purpose, currency } });
const asks = (words) => expect.stringContaining(words);

test.each([
  ["Reimburse $1,200.50 for conference travel", expense(1200.5, "conference travel")],
  ["REIMBURSE 1.200,50 € FOR Hotel for the team.", expense(1200.5, "Hotel for the team", "EUR")],
  ["Hi, can you please reimburse me 200 usd for lunch?", expense(200, "lunch")],
  ["“Ｒeimburse ２００ USD for ‘会議 ２’”", expense(200, "会議 ２")],
  ["reimburse $50 for <b>time off</b> & status", expense(50, "<b>time off</b> & status")],
  [
    "Buy a desk for the intern for £2k",
    { purchase: { item: "a desk for the intern", amount: 2000, currency: "GBP" } },
  ],
  ["I'd like to take 3 days off from next Monday", { time_off: { days: 3, start: "2026-12-28" } }],
  ["take a day off on Wednesday", { time_off: { days: 1, start: "2026-12-23" } }],
  [
    "deploy billing v2.4.1 to Production",
    { deploy: { service: "billing", version: "v2.4.1", environment: "production" } },
  ],
  ["I need access to the vpn for 2h", { temporary_access: { system: "the vpn", hours: 2 } }],
  ["access to the vpn for 30 minutes", { temporary_access: { system: "the vpn", hours: 0.5 } }],
  ["access to the vpn for half an hour", { temporary_access: { system: "the vpn", hours: 0.5 } }],
  [
    "access to the 5 minute report for two days",
    { temporary_access: { system: "the 5 minute report", hours: 48 } },
  ],
  ["2 weeks off from 4 January", { time_off: { days: 10, start: "2027-01-04" } }],
  ["a day off in 2 weeks", { time_off: { days: 1, start: "2027-01-04" } }],
  ["Reimburse: 120 euros for the hotel in Berlin. thanks!", expense(120, "the hotel in Berlin", "EUR")],
  ["reimburse $50 for 2 weeks of parking", expense(50, "2 weeks of parking")],
])("%s", async (message, made) => {
  expect(await talk([message])).toEqual([made]);
});

test.each([
  [
    ["I need access for 30 minutes", "the vpn"],
    [asks("system"), { temporary_access: { system: "the vpn", hours: 0.5 } }],
  ],
  [
    ["time off", "next Monday", "a week"],
    [asks("first day"), asks("How many"), { time_off: { days: 5, start: "2026-12-28" } }],
  ],
  ...["5 July to 13 July", "5-13 July", "July 5 to 13", "2027-07-05 - 2027-07-13"].map((range) => [
    [`time off from ${range}`, "yes"],
    [asks("start: 2027-07-05, days: 7"), { time_off: { days: 7, start: "2027-07-05" } }],
  ]),
  [["vacation from Thursday to Tuesday"], [asks("start: 2026-12-24, days: 4")]],
  [["time off from 01/02/2027 to 05/02/2027"], [asks("could mean")]],
  [
    ["Reimburse $200", "vacation"],
    [asks("purpose"), expense(200, "vacation")],
  ],
  [
    ["I need a reimbursement", "200 cad", "taxi"],
    [asks("amount"), asks("purpose"), expense(200, "taxi", "CAD")],
  ],
  [
    ["Reimburse 1.200 € for a hotel", "1200"],
    [asks("1200 or 1.2"), expense(1200, "a hotel", "EUR")],
  ],
  [
    ["Reimburse ¥5000 for sushi", "yen"],
    [asks("JPY or CNY"), expense(5000, "sushi", "JPY")],
  ],
  ...["Reimburse my $45 taxi ride", "reimburse taxi ride 45 USD"].map((message) => [
    [message, "yes"],
    [asks("Shall I send"), expense(45, "taxi ride")],
  ]),
  [
    ["Reimburse 50 for lunch in euros", "EUR"],
    [asks("EUR or USD"), expense(50, "lunch in euros", "EUR")],
  ],
  [["Reimburse 50 shells for lunch"], [asks("could not read")]],
  [
    ["Reimburse -$5 for lunch", "$5"],
    [asks("more than 0"), expense(5, "lunch")],
  ],
  [
    ["3 days off from 01/02/2027", "1 February 2027"],
    [asks("1 February 2027 or 2 January 2027"), { time_off: { days: 3, start: "2027-02-01" } }],
  ],
  [
    ["deploy billing to prod", "production", "v1"],
    [
      asks("staging, production"),
      asks("version"),
      { deploy: { service: "billing", version: "v1", environment: "production" } },
    ],
  ],
  [
    ["Reimburse", "never mind", "50"],
    [asks("amount"), asks("dropped"), asks("did not recognise")],
  ],
  [
    ["Reimburse", "Buy a desk for 650"],
    [asks("amount"), { purchase: { item: "a desk", amount: 650 } }],
  ],
  [
    ["Do not reimburse $50 for lunch", "no"],
    [asks("Shall I send"), asks("sent nothing")],
  ],
  [
    ["After all that, reimburse $50 for lunch", "yes"],
    [asks("Shall I send"), expense(50, "lunch")],
  ],
  [
    ["Did you reimburse $50 for lunch?", "Nice weather", "ok"],
    [asks("Shall I send"), asks("what I can do"), asks("what I can do")],
  ],
  [["Reimburse $20 for a taxi and $300 for a hotel"], [asks("Shall I send")]],
])("%j", async (messages, replies) => {
  expect(await talk(messages)).toEqual(replies);
});

const REFUND = toolOf(
  readYaml(/```yaml\n(.*?)```/s.exec(readFileSync(new URL("../../README.md", import.meta.url), "utf8"))[1])
    .data,
);
const askedForPurpose = async (...replies) =>
  (await talk(["Reimburse $200", ...replies], [...BUNDLED, REFUND])).slice(1);

test.each([
  "please refund $60 for order 99",
  "oh, refund 60 for order 99",
  "buy a laptop",
  "I need a reimbursement",
  "I'd like time off next week",
  "3 days off sometime",
  "deploy",
  "can you book a flight",
  "make it $40",
  "cancel my request",
  "no, forget it",
  "why do you need that",
  "who approves this?",
  "any news on the hotel",
  "hello",
])("%j is a purpose only after a yes", async (reply) => {
  expect(await askedForPurpose(reply, "yes")).toEqual([
    asks("the purpose for your expense request?"),
    expense(200, reply),
  ]);
});

test.each([
  "refund of a parking fee",
  "purchase of two cables",
  "cancellation fee",
  "shipping",
  "a book",
  "software updates",
  "my ticket to Paris",
  "2 nights in Berlin",
  "lunch after the release",
])("%j is a purpose at once", async (reply) => {
  expect(await askedForPurpose(reply)).toEqual([expense(200, reply)]);
});

test.each([
  [["buy a laptop", "no", "900"], { purchase: { item: "a laptop", amount: 900 } }],
  [["cancel my request", "no", "taxi"], asks("did not recognise")],
  [["who approves this?", "no", "taxi"], expense(200, "taxi")],
  [["who approves this?", "taxi"], expense(200, "taxi")],
  [["what can you do?", "taxi"], expense(200, "taxi")],
])("asked for a purpose: %j", async (replies, last) => {
  expect((await askedForPurpose(...replies)).at(-1)).toEqual(last);
});

test("a request or a cancel is not read as a date, a number or a list", async () => {
  const invite = toolOf({ name: "invite", inputs: { guests: { type: "array", items: { type: "string" } } } });
  for (const messages of [
    ["3 days off", "cancel my leave on Friday"],
    ["3 days off", "buy a desk tomorrow"],
    ["access to the vpn", "buy 2 desks"],
    ["invite", "buy a desk, please"],
  ])
    expect(await talk(messages, [...BUNDLED, invite])).toEqual([expect.any(String), expect.any(String)]);
});

test("a flow with no currency input asks before it leaves one out", async () => {
  const tools = [
    toolOf({
      name: "tip",
      phrases: ["tip {amount}", "小费{amount}"],
      inputs: { amount: { type: "number" } },
    }),
  ];
  expect(await talk(["Tip $5", "小费５", "Tip 500 JPY", "yes"], tools)).toEqual([
    { tip: { amount: 5 } },
    { tip: { amount: 5 } },
    asks("JPY would be left out"),
    { tip: { amount: 500 } },
  ]);
});

test("a phrase's comma or space never parts an amount", async () => {
  const { inputs } = BUNDLED.find(({ name }) => name === "expense").flow;
  const under = (phrase, ...messages) =>
    talk(messages, [toolOf({ name: "expense", phrases: [phrase], inputs })]);
  expect(await under("claim {purpose}, {amount}", "claim a hotel, $1,200")).toEqual([
    expense(1200, "a hotel"),
  ]);
  expect(await under("claim {purpose}, {amount}", "claim $1,200")).toEqual([asks("amount")]);
  expect(
    await under("claim {amount} {purpose}", "claim 50 euros", "lunch", "claim 9 euros tea", "claim $9 tea"),
  ).toEqual([asks("purpose"), expense(50, "lunch", "EUR"), expense(9, "tea", "EUR"), expense(9, "tea")]);
});

test("every example that help gives starts its flow", async () => {
  const [help] = await talk(["What can you do?"]);
  const examples = [...help.matchAll(/^- "(.*?)"/gm)].slice(0, BUNDLED.length).map(([, example]) => example);
  expect((await talk(examples)).map((made) => Object.keys(made))).toEqual(BUNDLED.map(({ name }) => [name]));
});

test("any amount and purpose come through, in any letter case", async () => {
  const words = fc.array(
    fc.constantFrom("for", "the", "Lunch", "días", "<!channel>", "${{ x }}", "日本", "7"),
    { minLength: 1 },
  );
  await fc.assert(
    fc.asyncProperty(
      fc.mixedCase(fc.constant("reimburse")),
      fc.integer({ min: 1, max: 1e9 }),
      words,
      async (verb, cents, all) => {
        const message = `${verb} €${(cents / 100).toFixed(2)} for ${all.join(" ")}`;
        expect(await talk([message])).toEqual([expense(cents / 100, all.join(" "), "EUR")]);
      },
    ),
    SEEDED,
  );
});

test("any talk gives words, or a call whose inputs are valid", async () => {
  const bits = [
    "reimburse",
    "buy",
    "for",
    "days off",
    "from",
    "deploy",
    "to",
    "$5",
    "1.200",
    "-3",
    "friday",
    "yes",
    "__proto__",
  ];
  const message = fc
    .array(fc.oneof(fc.constantFrom(...bits), fc.string({ unit: "binary" })), { maxLength: 7 })
    .map((all) => all.join(" "));
  await fc.assert(
    fc.asyncProperty(fc.array(message, { maxLength: 4 }), async (messages) => {
      for (const reply of await talk(messages)) {
        const tool = typeof reply === "object" && BUNDLED.find(({ name }) => name in reply);
        if (tool) checkFields(tool.flow.inputs, reply[tool.name], { what: "inputs", code: "invalid" });
        else expect(reply).toMatch(/\S/);
      }
    }),
    SEEDED,
  );
});

test("a phrase of many slots cannot be made to backtrack", async () => {
  const names = Array.from({ length: 30 }, (_, index) => `v${index}`);
  const inputs = Object.fromEntries(names.map((name) => [name, { type: "number" }]));
  const tools = [
    toolOf({ name: "sum", inputs, phrases: [`sum (${names.map((name) => `{${name}}`).join(" a ")}) end`] }),
  ];
  expect(await talk([`sum (${"1 a ".repeat(LIMITS.messageChars / 4 - 2)}`], tools)).toEqual([
    asks("could not read"),
  ]);
});
