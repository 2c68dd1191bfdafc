import { readFileSync, writeFileSync } from "node:fs";
import { Ajv } from "ajv";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { flow } from "../../src/flow/builder.js";
import { printFlow } from "../../src/flow/print.js";
import { formatProblem } from "../../src/flow/problems.js";
import { checkFlow, readFlow } from "../../src/flow/read.js";
import { flowJsonSchema } from "../../src/flow/schema.js";
import { readYaml } from "../../src/flow/yaml.js";

const known = (items) => ({ get: (name) => items.find((item) => item.name === name), list: () => items });
const people = [
  { id: "lead", groups: ["leads"] },
  { id: "cfo", groups: ["finance"] },
];
const context = {
  actions: known([
    { name: "pay", effect: "write" },
    { name: "look", effect: "read" },
    { name: "workflow.run", effect: "write", reads: () => true },
    { name: "llm.call", effect: "read" },
    {
      name: "send",
      effect: "write",
      input: {
        type: "object",
        properties: { to: { type: "string", format: "email" }, n: { type: "integer" } },
        required: ["to"],
        additionalProperties: false,
      },
    },
  ]),
  flows: known([
    { name: "child", inputs: { n: { type: "number" } }, steps: [] },
    {
      name: "sign",
      steps: [
        { id: "again", flow: "sign" },
        { id: "g", approval: {} },
      ],
    },
  ]),
  directory: {
    people,
    get: (id) => people.find((p) => p.id === id),
    group: (name) => people.filter((p) => p.groups.includes(name)),
  },
};

const source = (steps, top = "") => `name: sample
inputs: { amount: { type: number }, note: { type: string }, lines: { type: array } }
${top}
steps: [${steps}]`;

function codes(steps, top = "") {
  const { errors, warnings } = checkFlow(source(steps, top), context);
  return [...errors.map(({ code }) => code), ...warnings.map(({ code }) => `warn ${code}`)].join(", ");
}

const GATE = "{ id: g, approval: {} }";
const PAY = "{ id: p, action: pay }";
const USE = '{ id: u, set: "${{ inputs.amount }}" }';
const ANY = "{ id: e, approval: { editable: [amount] } }";
const LOWER = "{ id: e, approval: { editable: { amount: lower } } }";
const reads = (expression, more = "") => `{ id: r, set: "\${{ ${expression} }}"${more} }`;

test("an invalid file gets every error at once, with its place and a fix", () => {
  const { flow, errors } = checkFlow(
    `name: expense
inputs:
  amount: { type: number, maximun: 500 }
phrases: ["pay {amont}"]
steps:
  - id: manager
    aproval: { title: Pay }
  - id: pay
    if: amount > 1
    action: pya
    timeout: 4 hours
    retry: { delay: 1s }
    depends_on: [manager]
reply: Paid \${{ steps.pya.output }}
`,
    { ...context, file: "expense.yaml" },
  );
  expect(flow).toBeUndefined();
  expect(errors.map(formatProblem)).toEqual([
    'expense.yaml:3:27: Unknown key "maximun". Did you mean "maximum"?',
    'expense.yaml:4:11: The phrase names "amont", which is not an input. Did you mean "amount"?',
    'expense.yaml:7:5: Unknown key "aproval". Did you mean "approval"?',
    'expense.yaml:9:9: There is no variable "amount". Did you mean inputs.amount?',
    'expense.yaml:10:13: There is no action "pya". Did you mean "pay"?',
    'expense.yaml:11:14: "4 hours" is not a duration. Write a number and a unit, such as 500ms, 30s, 15m, 4h or 2d.',
    'expense.yaml:12:5: "max" is required. Add it.',
    'expense.yaml:13:5: Unknown key "depends_on". Did you mean "needs"?',
    'expense.yaml:14:8: There is no step "pya" here. Did you mean "pay"?',
  ]);
});

test.each([
  ["reply: Order #${{ run.id }}", /takes the # for a comment/],
  ["reply: Spot for {{ note }}", /warning: .* write \$\{\{ inputs.note }}/],
  ["returns: { n: number }", /must be a JSON Schema, such as { type: string }/],
  ["finally: [{ id: f, approval: {}, approvers: cfo }]", /"approvers". Indent it under approval/],
  ["finally: [{ id: f, wait: { signal: go, timeout: 1h } }]", /Write it beside wait, not under it/],
  ["finally: [{ id: f, each: inputs.lines }]", /not text. Its keys are: in, concurrency, steps/],
  ["finally: [{ id: f, task: { instruction: Go, returns: { n: { type: number } } } }]", /under properties/],
  ["finally: [{ id: f, wait: 2027-02-30 }]", /is not a date or time/],
  ["description: Book room #4", /takes the # for a comment/],
  ['additional_inputs: "true"', /must be true or false, not text. Remove the quotes/],
  ["reply: ${{ 1\u00a0+ 1 }}", /non-breaking/],
  [
    "finally: [{ id: f, switch: { on: inputs.note, cases: [{ when: “home”, steps: [] }] } }]",
    /warning: The curly quotes are part of the value “home”/,
  ],
  ["description: Book a room # 4 is best\nreply: Done #todo", /^$/],
])("what an editor or YAML does to %j is pointed out", (top, message) => {
  const { errors, warnings } = checkFlow(source(PAY, top), context);
  expect([...errors, ...warnings].map(formatProblem).join()).toMatch(message);
});

describe("validation", () => {
  test.each([
    ["no kind", "{ id: a }", "step_kind"],
    ["two kinds", "{ id: a, approval: {}, action: pay }", "step_kind"],
    ["an id twice", `${PAY}, ${PAY}`, "duplicate_id"],
    [
      "an id that hides an outer one",
      `${PAY}, { id: l, each: { in: [1], steps: [${PAY}] } }`,
      "duplicate_id",
    ],
    [
      "one id in two branches",
      `{ id: l, parallel: { branches: [{ steps: [${PAY}] }, { steps: [${PAY}] }] } }`,
      "",
    ],
    ["an unknown need", "{ id: a, set: 1, needs: [b] }", "unknown_step"],
    [
      "a required key that is missing, and a later error",
      `{ id: a, approval: { escalate: { to: cfo } }, next: { max: 1 } }, ${reads("inputs.amont")}`,
      "missing_key, missing_key, unknown_input",
    ],
    ["an unknown jump", "{ id: a, set: 1, next: b }", "unknown_step"],
    ["a cycle", "{ id: a, set: 1, needs: [b] }, { id: b, set: 1, needs: [a] }", "cycle"],
    ["a cycle through written order", "{ id: a, set: 1, needs: [b] }, { id: b, set: 1 }", "cycle"],
    ["a need written later", `${reads("steps.b.output", ", needs: [b]")}, { id: b, set: 1, needs: [] }`, ""],
    ["bad syntax", reads("1 +"), "invalid_expression"],
    ["an unknown function", reads("total(1)"), "invalid_expression"],
    ["a bad pattern in an expression", reads("inputs.note.matches('(')"), "invalid_expression"],
    ["a bad pattern in a jump", "{ id: a, set: 1, next: { to: end, matches: '(?<!a)b' } }", "invalid_regex"],
    ["an unknown input", reads("requested.amuont"), "unknown_input"],
    ["a comprehension's variable", reads("inputs.lines.map(item, item.a)"), ""],
    ["an output without .output", `${PAY}, ${reads("steps.p.id")}`, "unknown_variable"],
    ["a later step", `${reads("steps.p.output")}, ${PAY}`, "step_not_finished"],
    ["a step not waited for", `${PAY}, ${reads("steps.p.output", ", needs: []")}`, "step_not_finished"],
    ["a step waited for through another", `${PAY}, ${USE}, ${reads("steps.p.output", ", needs: [u]")}`, ""],
    ["a later step in a list with jumps", `${reads("steps.p.output")}, { id: p, set: 1, next: r }`, ""],
    ["its own result", reads("steps.r.output"), "step_not_finished"],
    [
      "its own result in save",
      `{ id: a, set: 1, save: { n: "\${{ steps.a.output }}" } }, ${reads("vars.n")}`,
      "",
    ],
    ["a variable that nothing sets", reads("vars.n"), "unknown_variable"],
    [
      "a step inside another",
      `{ id: l, each: { in: [1], steps: [${PAY}] } }, ${reads("steps.p")}`,
      "unknown_step",
    ],
    [
      "a pass's steps in until",
      `{ id: l, repeat: { max: 3, until: steps.p.output == index, steps: [${PAY}] } }`,
      "",
    ],
    ["item outside a loop", reads("item"), "unknown_variable"],
    ["index in a loop's own list", "{ id: l, each: { in: '[index]', steps: [] } }", "unknown_variable"],
    ["error in a fallback", `{ id: p, action: pay, on_error: { fallback: [${reads("error.code")}] } }`, ""],
    ["a secret in set", reads("secrets.KEY"), "misplaced_secret"],
    [
      "a secret given to a child flow",
      '{ id: c, flow: child, with: { n: "${{ secrets.KEY }}" } }',
      "misplaced_secret",
    ],
    ["all the secrets", '{ id: p, action: pay, with: { a: "${{ secrets }}" } }', "misplaced_secret"],
    ["a secret in an action", '{ id: p, action: pay, with: { a: "${{ secrets.KEY }}" } }', ""],
    [
      "a wrong with",
      "{ id: s, action: send, with: { n: 1.5, cc: a } }",
      "invalid_with, invalid_with, invalid_with",
    ],
    [
      "a with that is filled in later",
      '{ id: s, action: send, with: { to: "${{ inputs.note }}@a.b", n: "${{ 1 }}" } }',
      "",
    ],
    ["text where a number belongs", '{ id: c, flow: child, with: { n: "n${{ 1 }}" } }', "invalid_with"],
    [
      "a secret for the model",
      '{ id: p, action: llm.call, with: { a: "${{ secrets.KEY }}" } }',
      "misplaced_secret",
    ],
    [
      "a form's field that is no schema",
      "{ id: q, ask: { question: Who?, fields: { name: text } } }",
      "invalid_value",
    ],
    ["an unknown child", "{ id: c, flow: chlid }", "unknown_flow"],
    [
      "a case with nothing to compare",
      "{ id: s, switch: { cases: [{ when: a, steps: [] }] } }",
      "missing_key",
    ],
    [
      "a rejection that is no choice",
      "{ id: q, ask: { question: Go?, choices: [go], reject: [stop] } }",
      "unknown_choice",
    ],
    ["a reminder every instant", "{ id: g, approval: { remind: 0s } }", "invalid_duration"],
    ["an empty if on a gate", "{ id: g, if: null, approval: {} }", "invalid_value"],
    ["another tool's placeholder", "{ id: a, set: '${inputs.amount}' }", "warn plain_text"],
  ])("%s", (_, steps, expected) => expect(codes(steps)).toBe(expected));

  test.each([
    ["returns: { a: { type: text, default: 1 } }", "invalid_schema"],
    ["returns: { a: { type: string, default: 1 } }", "invalid_schema"],
    ["returns: { a: { type: string, required: false, default: a } }", "invalid_schema"],
    ["returns: { a: { $ref: '#/nowhere', default: a } }", "invalid_schema"],
    ["returns: { a: { type: string } }", "missing_key"],
    ["phrases: ['{amount}']", "invalid_value"],
    [
      "triggers: [{ cron: '0 9 * *', run_as: cfo, inputs: { amount: 1, note: a, lines: [] } }]",
      "invalid_cron",
    ],
    ["triggers: [{ cron: '0 9 * * MON', run_as: cfo }]", "invalid_value"],
    [`finally: [${reads("steps.p.status")}]`, ""],
  ])("%s", (top, expected) => expect(codes(PAY, top)).toBe(expected));

  test("a bare true or false is a condition", () => {
    expect(readFlow(source("{ id: a, if: false, set: 1 }")).flow.steps[0].if).toBe("false");
  });
});

describe("gates", () => {
  const beside = (a, b, mode = "all") =>
    `{ id: l, parallel: { mode: ${mode}, branches: [{ steps: [${a}] }, { steps: [${b}] }] } }`;
  const routed = (a, b) =>
    `{ id: s, switch: { cases: [{ if: inputs.amount < 9, steps: [${a}] }], default: [${b}] } }`;

  test.each([
    ["a free edit at the first gate", `${ANY}, ${GATE}, ${USE}`, ""],
    ["a free edit after a gate", `${GATE}, ${ANY}`, "invalid_editable"],
    ["a free edit beside a gate", beside(GATE, ANY), "invalid_editable"],
    [
      "a free edit in each pass of a loop",
      `{ id: l, each: { in: [1], steps: [${ANY}] } }`,
      "invalid_editable",
    ],
    [
      "a lower edit after a gate that shows it",
      `{ id: g, if: inputs.amount > 1, approval: { title: "\${{ inputs.amount }}" } }, ${LOWER}`,
      "",
    ],
    ["an edit of what has been used", `${USE}, ${LOWER}`, "invalid_editable"],
    ["an edit of what a parallel step uses", beside(USE, LOWER), "invalid_editable"],
    ["an edit after all inputs were used", `${reads("inputs")}, ${LOWER}`, "invalid_editable"],
    ["an edit after the requested value was used", `${reads("requested.amount")}, ${LOWER}`, ""],
    ["a lower edit in a case chosen by the value", routed(LOWER, USE), ""],
    ["a free edit in a case chosen by the value", routed(ANY, GATE), "invalid_editable"],
    [
      "a free edit of what chose the approver",
      "{ id: e, approval: { editable: [note], approvers: '${{ inputs.note }}' } }",
      "invalid_editable",
    ],
    ["lower on text", "{ id: e, approval: { editable: { note: lower } } }", "invalid_editable"],
    ["an edit of no input", "{ id: e, approval: { editable: [total] } }", "invalid_editable"],
    [
      "handlers",
      "{ id: g, approval: {}, on_error: continue, retry: { max: 1 }, next: { to: end, on: failure } }",
      "gate_handler, gate_handler, gate_handler",
    ],
    ["an effect that does not wait", `${GATE}, { id: p, action: pay, needs: [] }`, "warn gate_bypassed"],
    ["a read that does not wait", `${GATE}, { id: k, action: look, needs: [] }, ${PAY}`, ""],
    [
      "a race against a timer",
      `${beside(GATE, "{ id: w, wait: 1h }", "race")}, ${PAY}`,
      "warn gate_bypassed",
    ],
    [
      "a race against a gate in a fallback",
      `${beside(GATE, `{ id: k, action: look, on_error: { fallback: [${GATE}] } }`, "race")}, ${PAY}`,
      "warn gate_bypassed",
    ],
    ["a race of two gates", `${beside(GATE, GATE, "race")}, ${PAY}`, ""],
    [
      "a race that a skipped gate wins",
      `${beside(GATE, "{ id: h, if: inputs.amount > 9, approval: {} }", "race")}, ${PAY}`,
      "warn gate_bypassed",
    ],
    [
      "round a child's gate",
      "{ id: c, flow: sign }, { id: p, action: pay, needs: [] }",
      "warn gate_bypassed",
    ],
    ...[
      ["round the gate of", "template_name: sign", "{ id: p, action: pay, needs: [] }", "warn gate_bypassed"],
      ["a gate beside that of", "template_name: sign", "{ id: d, flow: sign, needs: [] }", ""],
    ].map(([what, child, next, codes]) => [
      `${what} a workflow.run`,
      `{ id: c, action: workflow.run, with: { ${child} } }, ${next}`,
      codes,
    ]),
    ...[
      ["template_name: child", ""],
      ["template_name: child, version: 1", "warn gate_bypassed"],
      ["template_name: '${{ inputs.note }}'", "warn gate_bypassed"],
    ].map(([child, codes]) => [
      `a workflow.run that does not wait, with ${child}`,
      `${GATE}, { id: c, action: workflow.run, with: { ${child} }, needs: [] }`,
      codes,
    ]),
    ["two children's gates side by side", "{ id: c, flow: sign }, { id: d, flow: sign, needs: [] }", ""],
    [
      "a jump over a gate, and one back to its effect",
      `{ id: a, set: 1, next: b }, ${GATE}, { id: p, action: pay, next: end }, { id: b, set: 1, next: p }`,
      "warn gate_bypassed, warn effect_repeated",
    ],
    [
      "a misspelt decision",
      `{ id: g, approval: { on_reject: continue } }, { id: p, action: pay, if: "steps.g.output.decision != 'rejected'" }`,
      "warn never_equal",
    ],
    [
      "a number compared as text",
      `{ id: g, approval: {}, if: "'100' == inputs.amount || inputs.amount in [1, 2.5, null]" }`,
      "warn never_equal",
    ],
    [
      "a case that is no choice",
      "{ id: q, ask: { question: Go?, choices: [yes, no] } }, { id: s, switch: { on: steps.q.output.answer, cases: [{ when: true, steps: [] }, { when: no, steps: [] }] } }",
      "warn never_equal",
    ],
    [
      "a part of a value compared",
      `{ id: g, approval: {}, if: "inputs.lines[0] == 'a' || size(inputs.note) == 1" }`,
      "",
    ],
    ["what no decision has", `${GATE}, ${reads("steps.g.output.approved")}`, "unknown_variable"],
    [
      "what a handler may give",
      `{ id: q, ask: Why?, on_error: { output: { late: true } } }, ${reads("steps.q.output.late")}`,
      "",
    ],
    ["a jump over a gate", `{ id: a, set: 1, next: p }, ${GATE}, ${PAY}`, "warn gate_bypassed"],
    ["a jump over the gate and its effect", `{ id: a, set: 1, next: end }, ${GATE}, ${PAY}`, ""],
    ["a jump back to an effect", `${GATE}, { id: p, action: pay, next: p }`, "warn effect_repeated"],
    ["a jump back to the gate", `${GATE}, { id: p, action: pay, next: g }`, ""],
    ["a repeated effect", `${GATE}, { id: l, repeat: { max: 2, steps: [${PAY}] } }`, "warn effect_repeated"],
    [
      "an effect for each line on the card",
      `${GATE}, { id: l, each: { in: inputs.lines, steps: [${PAY}] } }`,
      "",
    ],
    [
      "a gate that a signal can skip",
      "{ id: g, if: '!has(run.data.ok)', approval: {} }",
      "warn gate_reads_signal",
    ],
    [
      "a rejection that nothing reads",
      `{ id: g, approval: { on_reject: continue } }, ${reads("steps.g.output.by")}`,
      "warn decision_ignored",
    ],
    [
      "a rejection that is read",
      `{ id: g, approval: { on_reject: continue } }, ${reads("steps.g.output.decision")}`,
      "",
    ],
    [
      "approval by silence",
      "{ id: q, ask: { question: Go?, choices: [go, stop], reject: [stop], default: go } }",
      "warn gate_bypassed",
    ],
    [
      "strangers",
      "{ id: g, approval: { approvers: [manager, ceo, 'group:legal'] } }",
      "warn unknown_person, warn unknown_group",
    ],
    [
      "too few approvers",
      "{ id: g, approval: { approvers: 'group:finance', quorum: 2 } }",
      "warn quorum_unreachable",
    ],
  ])("%s", (_, steps, expected) => expect(codes(steps)).toBe(expected));

  test("an edit cannot follow vars made from the input", () => {
    expect(codes(LOWER, 'vars: { a: "${{ inputs.amount }}" }')).toBe("invalid_editable");
  });
});

describe("limits", () => {
  const chain = (count) => ({
    name: "long",
    steps: Array.from({ length: count }, (_, i) => ({
      id: `s${i}`,
      set: i ? `\${{ steps.s${i - 1}.output + 1 }}` : 0,
    })),
  });
  const nested = (depth) =>
    depth
      ? { id: `s${depth}`, switch: { cases: [{ if: "true", steps: [nested(depth - 1)] }] } }
      : { id: "s", set: 1 };
  const bomb = Array.from(
    { length: 30 },
    (_, i) => `a${i}: &a${i} [${i ? `*a${i - 1}, *a${i - 1}, *a${i - 1}` : "x"}]`,
  ).join("\n");
  const circular = { name: "a" };
  circular.steps = [circular];

  test("a flow just within them is read", () => {
    expect(readFlow(chain(5000)).flow.steps).toHaveLength(5000);
    expect(checkFlow(printFlow({ name: "deep", steps: [nested(32)] })).errors).toEqual([]);
  });

  test.each([
    ["steps", chain(5001), /limit of 5,000 steps/],
    ["nested steps", { name: "deep", steps: [nested(33)] }, /limit of 32/],
    ["a nested value", source(`{ id: a, set: ${"[".repeat(33)}${"]".repeat(33)} }`), /limit of 32/],
    ["endless brackets", "[".repeat(900_000), /limit is 32/],
    ["endless lists", "- ".repeat(400_000), /limit is 32/],
    ["data that holds itself", circular, /limit is 32/],
    ["size", `# ${"x".repeat(1024 * 1024)}`, /limit of 1 MB/],
    ["a long list of junk", { name: "a", finally: Array(200_000).fill(1) }, /too many errors|more errors/],
    ["aliases", bomb, /Aliases add more than the limit/],
    ["errors", { name: "a", steps: Array(1_000).fill(1) }, /more errors than these 200/],
  ])("%s", (_, given, message) => expect(() => readFlow(given)).toThrow(message));
});

describe("YAML", () => {
  test.each([
    ["a:\n\tb: 1", /2:1: .*Indent with spaces/],
    ["with: { a: ${{ inputs.a }} }", /Put the whole value in quotes/],
    ["if: !inputs.ok", /starts with ! in quotes/],
    ["if: ! inputs.ok", /YAML drops this !/],
    ["a: {{ inputs.a }}", /A key must be plain text/],
    ['{"a": 1,\n "a": 2}', /2:2: "a" is written twice/],
    ["a: 1\n---\nb: 2", /second document/],
    ["a: &a [*a]", /inside its own anchor/],
    ["```yaml\na: 1\n```", /Remove the ``` lines/],
    ["a:\u00a01\nb: 2", /non-breaking/],
    ["a: .inf", /not a finite number/],
  ])("%j is refused", (text, message) => expect(() => readYaml(text, "f.yaml")).toThrow(message));

  test("anchors merge, and ids keep their digits", () => {
    const { data } = readYaml(
      "\ufeffa: &a { x: 1, y: 1 }\r\nb: { y: 007, <<: *a, z: 12345678901234567890 }\r\n---\r\n",
    );
    expect(data.b).toEqual({ x: 1, y: "007", z: "12345678901234567890" });
  });
});

const page = (name) => readFileSync(new URL(`../../${name}`, import.meta.url), "utf8");
const documented = [...page("docs/flows.md").matchAll(/```yaml\n(name:.*?)```/gs)].map(([, text]) => text);

describe("the published format", () => {
  test("flow.schema.json is current (UPDATE_SCHEMA=1 writes it)", () => {
    const file = new URL("../../flow.schema.json", import.meta.url);
    if (process.env.UPDATE_SCHEMA) writeFileSync(file, JSON.stringify(flowJsonSchema(), null, 2));
    expect(JSON.parse(readFileSync(file, "utf8"))).toEqual(flowJsonSchema());
  });

  test("the reference's flows are valid by the reader and by the schema", () => {
    const fits = new Ajv({ strict: false, logger: false }).compile(flowJsonSchema());
    expect(documented.length).toBeGreaterThan(2);
    for (const text of documented) {
      const { flow, warnings } = readFlow(text);
      expect([fits(flow), warnings]).toEqual([true, []]);
    }
    expect(fits({ name: "a", steps: [{ id: "a", aproval: {} }] })).toBe(false);
    expect(fits({ name: "a", steps: [{ id: "a", set: 1, wait: "1s" }] })).toBe(false);
  });

  test("the reference names every key", () => {
    const keys = new Set();
    JSON.stringify(flowJsonSchema(), (key, value) => {
      if (key === "properties") for (const name of Object.keys(value)) keys.add(name);
      return value;
    });
    const reference = page("docs/flows.md");
    expect([...keys].filter((key) => !reference.includes(`\`${key}\``))).toEqual([]);
  });
});

describe("the builder", () => {
  const start = flow("sample")
    .input("amount", { type: "number" })
    .input("note", { type: "string" })
    .input("lines", { type: "array" });

  test("gives the same definition as YAML, and prints it", () => {
    const built = start
      .approval("e", { editable: { amount: "lower" } }, { if: "inputs.amount > 1" })
      .each("l", {
        in: "inputs.lines",
        steps: (s) => s.action("p", "pay", { line: "${{ item }}" }).wait("w", "1s"),
      })
      .switch("s", {
        on: "inputs.note",
        cases: [{ when: "a", steps: (s) => s.ask("q", "Why?") }],
        default: (s) => s.task("t", "Look"),
      })
      .parallel(
        "b",
        { branches: [{ steps: (s) => s.repeat("r", { max: 2, steps: (inner) => inner.set("n", 1) }) }] },
        { needs: ["e"] },
      )
      .finally((s) => s.flow("c", "child").agent("a", "clerk"))
      .outputs({ paid: "${{ inputs.amount }}" })
      .reply("Done");
    const written = source(
      `{ id: e, if: inputs.amount > 1, approval: { editable: { amount: lower } } },
       { id: l, each: { in: inputs.lines, steps: [{ id: p, action: pay, with: { line: "\${{ item }}" } }, { id: w, wait: 1s }] } },
       { id: s, switch: { on: inputs.note, cases: [{ when: a, steps: [{ id: q, ask: Why? }] }], default: [{ id: t, task: Look }] } },
       { id: b, needs: [e], parallel: { branches: [{ steps: [{ id: r, repeat: { max: 2, steps: [{ id: n, set: 1 }] } }] }] } }`,
      'finally: [{ id: c, flow: child }, { id: a, agent: clerk }]\noutputs: { paid: "${{ inputs.amount }}" }\nreply: Done',
    );
    expect(built.build()).toStrictEqual(readFlow(written).flow);
    expect(readFlow(built.toYaml()).flow).toStrictEqual(built.build());
  });

  test("never changes an earlier builder or a built flow", () => {
    const value = { n: 1 };
    const first = start.set("a", value);
    first.set("b", 2);
    value.n = 2;
    expect(first.build().steps).toEqual([{ id: "a", set: { n: 1 } }]);
    expect(() => first.build().steps.pop()).toThrow(TypeError);
  });

  test("refuses what a file would be refused for", () => {
    expect(() => start.set("a", "${{ inputs.amont }}").build()).toThrow(
      /steps\[0\]\.set: There is no input "amont"/,
    );
  });
});

describe("fuzzing", () => {
  const seeded = (numRuns) => ({ seed: 20_260_101, numRuns });
  const settles = (given) => {
    const { flow, errors } = checkFlow(given, context);
    expect(Boolean(flow)).toBe(errors.length === 0);
    for (const { message } of errors) expect(message).not.toMatch(/undefined|\[object|Invalid input:/);
  };

  test("damaged text gives a flow or errors", () => {
    const piece = fc.constantFrom(
      "",
      "\n",
      "\t",
      " ",
      ":",
      "- ",
      "[",
      "{",
      "}",
      '"',
      "&a ",
      "*a",
      "!",
      "#",
      "|",
      "${{",
      "---\n",
      "\0",
      "? ",
      "%",
    );
    const cuts = fc.array(fc.tuple(fc.nat(), fc.nat(12), piece), { minLength: 1, maxLength: 3 });
    const damage = (text, [at, length, put]) =>
      text.slice(0, at % text.length) + put + text.slice((at % text.length) + length);
    fc.assert(
      fc.property(fc.constantFrom(...documented), cuts, (text, edits) => settles(edits.reduce(damage, text))),
      seeded(150),
    );
  });

  test("any value under any key gives a flow or errors", () => {
    const words = [
      "id",
      "steps",
      "if",
      "default",
      "name",
      "on_error",
      "max",
      "in",
      "cases",
      "inputs",
      "with",
      "approval",
      "__proto__",
      "constructor",
      "next",
      "editable",
    ];
    const junk = fc.oneof(
      fc.jsonValue({ maxDepth: 2 }),
      fc.constantFrom(undefined, null, [], {}, [null], [{}], "", true, "end", "${{ steps }}"),
    );
    const holders = (value) =>
      value && typeof value === "object" ? [value, ...Object.values(value).flatMap(holders)] : [];
    const edits = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(), fc.constantFrom(...words)), junk), {
      minLength: 1,
      maxLength: 4,
    });
    const flows = documented.map((text) => readFlow(text).flow);
    fc.assert(
      fc.property(fc.constantFrom(...flows), edits, (valid, changes) => {
        const data = structuredClone(valid);
        for (const [where, which, value] of changes) {
          const all = holders(data);
          const holder = all[where % all.length];
          const keys = Object.keys(holder);
          const key = typeof which === "string" ? which : keys[which % keys.length];
          if (key)
            Object.defineProperty(holder, key, {
              value: structuredClone(value),
              enumerable: true,
              configurable: true,
            });
        }
        settles(data);
      }),
      seeded(400),
    );
  });

  test("a printed value reads back the same", () => {
    const tricky = fc.constantFrom(
      "007",
      "1e3",
      "no",
      "<<",
      "~",
      "a: b",
      " a",
      "a\r\nb",
      "a\n",
      "0x1f",
      2 ** 53,
      "12345678901234567890",
      "! a",
    );
    const value = fc.oneof(
      fc.jsonValue({ maxDepth: 2 }),
      tricky,
      fc.dictionary(tricky.map(String), fc.array(tricky)),
    );
    fc.assert(
      fc.property(value, (set) => {
        const plain = JSON.parse(JSON.stringify({ name: "a", steps: [{ id: "a", set }] }));
        expect(readYaml(printFlow(plain)).data).toEqual(plain);
      }),
      seeded(400),
    );
  });
});
