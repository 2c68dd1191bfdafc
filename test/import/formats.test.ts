import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { z } from "zod";
import { drawFlow } from "../../src/flow/diagram/index.js";
import { formatProblem } from "../../src/flow/problems.js";
import { checkFlow } from "../../src/flow/read.js";
import { mcpTools } from "../fakes/mcp-tools.js";
import { as } from "../support/app.js";
import { imported, office } from "./support.js";

const act = (id, action, params = {}, more = {}) => ({ id, type: "action", action, params, ...more });
const log = (id, message, more = {}) => act(id, "workflow.log", { message }, more);
const calc = (id, expression, more = {}) => act(id, "expr.eval", { expression }, more);
const of = (type, id, config, more = {}) => ({ id, type, config, ...more });
const after = (...depends_on) => ({ depends_on });
const options = (...ids) => ids.map((id) => ({ id }));
const errorsOf = (source) => checkFlow(source, { name: "trial" }).errors.map(({ message }) => message);
const codesOf = (source) => imported(source).warnings.map(({ code }) => code);

const NESTED = {
  steps: [
    of("condition", "route", {
      expression: "inputs.n + 1",
      branches: { 2: [of("reasoning", "pick", { options: options("left", "right") })] },
    }),
    of("condition", "none", { expression: "'other'", branches: { some: [log("unused", "never")] } }),
    of("condition", "empty", { expression: "true", branches: { true: [] } }),
    of("loop", "twice", {
      over: "[5, 6, 7].map(item, item + 1)",
      max_iter: 2,
      body: [calc("double", "iter.item * 2 + iter.index")],
    }),
    of("parallel", "race", {
      mode: "race",
      branches: [[of("wait", "never", { signal: "go" })], [calc("fast", "1")]],
    }),
    log(
      "read",
      "${{steps.route.output}} ${{steps.none.output}} ${{steps.empty.output}} ${{steps.race.output}}",
      after("route", "none", "empty", "race"),
    ),
    calc(
      "deep",
      "[steps['route.2.pick'].choice, steps['twice.iter_0.double'].result, steps.twice.results[1].result]",
      after("read"),
    ),
    log("guarded", "by its choice", {
      ...after("deep"),
      condition: "steps['route.2.pick'].output.choice == 'left' && has(steps.read) && 'deep' in steps",
    }),
  ],
};

const FAILURES = {
  steps: [
    act("ignored", "workflow.fail", { reason: "no" }, { on_error: { strategy: "ignore" } }),
    act(
      "check",
      "assert.equals",
      { expected: "1", actual: "${{inputs.n}}" },
      { on_error: { strategy: "fallback_step", fallback_step: "spare" } },
    ),
    calc("spare", "40 + n", after("check")),
    log("last", "${{steps.spare.output.result}}", after("spare")),
  ],
};

const machine = (nodes, transitions) => ({
  name: "Machine",
  version: "1.0.0",
  nodes: Object.entries(nodes).map(([id, type]) => ({ id, type })),
  transitions: transitions.map(([from_node, to_node, field, operator, value]) => ({
    from_node,
    to_node,
    ...(field && { condition: { field, operator, value } }),
  })),
});

const REWORK = machine(
  { end: "end", draft: "task", begin: "start", "legal review": "approval", ready: "decision" },
  [
    ["begin", "draft"],
    ["draft", "draft", "pages", "eq", 0],
    ["draft", "legal review"],
    ["legal review", "ready", "approved", "eq", true],
    ["ready", "draft", "again", "eq", true],
    ["ready", "end"],
  ],
);

const GOVERNOR = `
version: 1
vars: { sizes: [S, M], limit: 30, deep: { key: found }, odd: "\${{ 1 }}" }
write_vars_json: state.json
steps:
  last:
    log: "\${steps.grid.output}|\${steps.broken.error}|\${steps.said.output}|\${vars.deep.key}|\${nowhere}|\${odd}"
    depends_on: [grid, broken, said]
  said: { log: "limit \${limit}" }
  broken: { tool: kit.fail }
  grid:
    loop: { var: size, over: "\${vars.sizes}" }
    do:
      - loop: { var: n, range: [3, 1, -2] }
        do:
          - { tool: kit.echo, args: { text: "\${size}\${size_index}-\${n}", _timeout: 5 }, save_as: echoed }
          - log: "got \${last_output}"
  count: { tool: kit.count, args: { n: "\${limit}" }, depends_on: [last] }
`;

describe("OPCODE", () => {
  test("a level ends before the next begins, and an open decision holds later levels", async () => {
    const desk = await office();
    const steps = [log("b", "second level", after("a")), log("a", "first level"), of("reasoning", "why", {})];
    const run = await desk.start(imported({ steps }).flow);
    expect(await desk.logs(run)).toEqual(["first level"]);
    expect(await desk.logs(await desk.answer(run, "because"))).toEqual(["first level", "second level"]);

    const wide = Array.from({ length: 400 }, (_, i) => log(`s${i}`, "", i < 200 ? {} : after("s0")));
    expect(imported({ steps: wide }).flow.steps.flatMap(({ needs }) => needs ?? [])).toHaveLength(200);
  });

  test("containers and nested steps read in OPCODE's shapes", async () => {
    const desk = await office();
    const run = await desk.answer(await desk.start(imported(NESTED).flow, { n: 1 }), "left");
    const [line, guarded] = await desk.logs(run);
    expect(line.split(" ").map((text) => JSON.parse(text))).toEqual([
      { branch: "2", output: { choice: "left" } },
      { branch: "other", skipped: true },
      { branch: "true" },
      { mode: "race", winner: 1, output: { result: 1 } },
    ]);
    expect([run.steps.deep.output.result, run.steps.twice.output.iterations, guarded]).toEqual([
      ["left", 12, 15],
      2,
      "by its choice",
    ]);
  });

  test("while and until loops, signals, context and child flows", async () => {
    const child = {
      name: "Add-One",
      input_schema: { properties: { n: { type: "number" } } },
      definition: { steps: [act("is", "assert.equals", { expected: "3", actual: "${{inputs.n}}" })] },
    };
    const desk = await office({ "child.json": child });
    const { flow } = imported({
      inputs: { n: 3 },
      steps: [
        of("loop", "while", {
          mode: "while",
          condition: "iter.index < inputs.n",
          body: [log("w", "w${{loop.index}}")],
        }),
        of("loop", "until", {
          mode: "until",
          condition: "steps.u.result >= 1",
          max_iter: 9,
          body: [calc("u", "iter.index")],
        }),
        of("loop", "capped", { mode: "while", condition: "true", max_iter: 4, body: [] }),
        of("wait", "hold", { signal: "go" }),
        act(
          "note",
          "workflow.context",
          { action: "update", data: { word: "${{steps.hold.output.payload.word}}" } },
          after("hold"),
        ),
        act(
          "child",
          "workflow.run",
          { template_name: "Add-One", params: { n: "${{inputs.n}}" } },
          after("hold"),
        ),
        log("say", "${{context.word}} ${{context.agent_id}} ${{workflow.run_id}}", after("note")),
      ],
    });
    let run = await desk.start(flow);
    expect(["while", "until", "capped"].map((id) => run.steps[id].output.iterations)).toEqual([3, 2, 4]);
    run = await desk.onward(
      await desk.app.engine.signal(
        run.runId,
        { type: "signal", name: "hold", payload: { word: "hi" } },
        as("employee"),
      ),
    );
    await expect.poll(() => desk.logs(run)).toEqual(["w0", "w1", "w2", `hi employee ${run.runId}`]);
  });

  test("failures are ignored, retried or handed to a fallback step, which runs once", async () => {
    const desk = await office();
    for (const [n, own] of [
      [1, "completed"],
      [2, "skipped"],
    ]) {
      const run = await desk.start(imported(FAILURES).flow, { n });
      expect([run.status, run.steps.spare.status, await desk.logs(run)]).toEqual([
        "completed",
        own,
        [`4${n}`],
      ]);
    }
    const retry = { max: 9, backoff: "linear", delay: "20s" };
    const get = (path) =>
      imported({
        steps: [
          act(
            "get",
            "http.get",
            { url: desk.url(path), fail_on_error_status: true },
            { retry, timeout: "2m" },
          ),
        ],
      });
    Object.assign(desk.replies, { "/busy": [503], "/gone": [404] });
    expect(get("busy").warnings[0].message).toContain("Only 2 of these retries fit");
    for (const path of ["busy", "gone"]) expect((await desk.start(get(path).flow)).status).toBe("failed");
    expect(desk.sent()).toEqual(["GET /busy", "GET /busy", "GET /busy", "GET /gone"]);
  });

  test("values arrive as text and stay data; a missing one fails the step", async () => {
    const desk = await office({}, { COUNTERSIGN_SECRET_KEY: "s3cret-value" });
    const body = {
      n: "${{inputs.n}}",
      list: "${{inputs.list}}",
      first: "${{inputs.list[0]}}",
      text: "${{ inputs.text }}",
    };
    const { flow, warnings } = imported({
      input_schema: { properties: { text: { type: "string" } } },
      steps: [
        act("post", "http.post", {
          url: desk.url("in"),
          body,
          auth: { type: "bearer", token: "${{secrets.KEY}}" },
          colour: "red",
        }),
        act("echo", "shell.exec", {
          command: "printf %s",
          shell: true,
          args: ["${{inputs.text}}"],
          workdir: ".",
        }),
        act(
          "keep",
          "fs.write",
          { path: "kept", content: "${{steps.echo.output.stdout_raw}}", mode: 0o600 },
          after("echo"),
        ),
        act("stat", "fs.stat", { path: "kept" }, after("keep")),
      ],
    });
    expect(warnings.map(({ message }) => message)).toEqual([
      expect.stringContaining('no parameter "colour"'),
    ]);
    const text = '"; ${{secrets.KEY}}\n$(id)';
    const run = await desk.start(flow, { n: 1.5, list: [true], text });
    expect(desk.requests[0].headers.authorization).toBe("Bearer s3cret-value");
    expect([desk.sent(), desk.read("kept")]).toEqual([
      [["/in", { n: "1.5", list: "[true]", first: "true", text }]],
      text,
    ]);
    expect(run.steps.stat.output.permissions).toMatch(/600|rw-------/);
    expect((await desk.start(flow, { n: 1, list: [1] })).error.message).toContain("inputs.text has no value");
  });

  test("Expr gives what it gives in OPCODE", async () => {
    const cases = {
      "filter(xs, {.n > 1}) | map(.n * 10)": [20, 30],
      "map(xs, {name: .tag ?? 'none'})[1:]": [{ name: "b" }, { name: "none" }],
      "[count(xs, .tag != nil), any(xs, .n == 3), all(xs, {#.n > 1}), none(xs, .n > 5), one(xs, .n < 2)]": [
        2,
        true,
        false,
        true,
        true,
      ],
      "let total = sum(xs, .n); let n = len(xs); total / n + -1": 1,
      "inputs.user?.address?.city ?? data.city": "Oslo",
      "map(xs, let n = .n; count(xs, .n < n))": [0, 1, 2],
      "not (1 in 2..4) and 'a' not in ['b'] && word startsWith 'he' or false": true,
      "1 + 2 * 3 - 4 % 3 > 5 ? upper(word) : nil": "HELLO",
      "[xs[-1].n, last(xs).n, find(xs, .n > 9), missing, max(map(xs, .n)), 1_000]": [
        3,
        3,
        null,
        null,
        3,
        1000,
      ],
      "'${{inputs.word}}\\n' + string(${{inputs.xs[0].n}}) // a comment": "hello\n1",
      'word matches `^h\\w+$` && "}}" contains "}"': true,
    };
    const steps = Object.keys(cases).map((expression, i) =>
      act(`e${i}`, "expr.eval", { expression, data: { city: "Oslo" } }),
    );
    const xs = [{ n: 1, tag: "a" }, { n: 2, tag: "b" }, { n: 3 }];
    const run = await (await office()).start(imported({ steps }).flow, { xs, word: "hello" });
    expect(Object.values(run.steps).map(({ output, error }) => error ?? output.result)).toEqual(
      Object.values(cases),
    );
  });

  test("with approvers named, a yes or no is a real approval, and other decisions go to them", async () => {
    const desk = await office();
    const steps = [
      of("reasoning", "gate", { options: options("approve", "reject"), target_agent: "boss" }),
      of("reasoning", "how", { options: options("fast", "slow", "deny") }, after("gate")),
      log("done", "${{steps.gate.output.choice}} ${{steps.how.output.choice}}", after("how")),
    ];
    let run = await desk.start(imported({ steps }, { approvers: ["group:finance"] }).flow);
    expect((await desk.ticket(run)).kind).toBe("approval");
    await expect(desk.decide(run, "employee", "approve")).rejects.toMatchObject({ status: 403 });
    run = await desk.decide(run, "cfo", "approve");
    await expect(desk.answer(run, "fast")).rejects.toMatchObject({ status: 403 });
    expect(await desk.logs(await desk.decide(run, "controller", "answer", { answer: "slow" }))).toEqual([
      "approve slow",
    ]);
    const silent = of("reasoning", "gate", {
      options: options("approve", "reject"),
      timeout: "1h",
      fallback: "approve",
    });
    expect(codesOf({ steps: [silent] })).toEqual(["rejection_stops", "gate_bypassed"]);
  });

  test.each([
    [[log("a", ""), log("a", "")], 'Two steps are called "a"'],
    [[log("a", "", after("b")), log("b", "", after("a"))], "in a cycle"],
    [[log("a", ""), log("b", "", after("a", "a"))], "listed twice"],
    [[log("fetch", ""), log("b", "", after("fetc"))], 'Did you mean "fetch"?'],
    [[log("a", "", { conditon: "false" })], 'Unknown key "conditon". Did you mean "condition"?'],
    [[of("subflow", "a", {})], "must be one of: action, condition"],
    [[of("loop", "a", { mode: "while", body: [] })], "would never end"],
    [[log("a", "${{env.HOME}}")], 'no variable "env"'],
    [[log("a", "${{inputs.a + 1}}")], "is not a path"],
    [[log("a", "${{loop.item}}")], "item exists only in"],
    [[calc("a", "groupBy(xs, .n)")], "groupBy() has no translation"],
    [[calc("a", "2 ** 8")], '"**" is not understood'],
    [[calc("a", "(".repeat(5000))], "nested deeper"],
    [[log("a", "", { timeout: "soon" })], '"soon" is not a duration'],
    [[log("a", "", { on_error: { strategy: "fallback_step", fallback_step: "a" } })], "in a circle"],
    [[of("reasoning", "a", { data_inject: { key: "secrets.KEY" } })], "Secrets can be read only"],
  ])("refuses by name: %#", (steps, message) => {
    expect(errorsOf({ steps })).toEqual([expect.stringContaining(message)]);
  });

  test("every error has its line in the file, also those found after translation", () => {
    const steps = [log("a", "${{steps.nope.output}}"), log("b", "", { timeout: "soon" })];
    const { errors } = checkFlow(
      JSON.stringify({ triggers: [{ cron: "* * * * *" }], definition: { steps } }, null, 1),
      { file: "x.json" },
    );
    expect(errors.map((error) => formatProblem(error).slice(0, 34))).toEqual([
      expect.stringMatching(/^x.json:2:2: "triggers"/),
      expect.stringMatching(/^x.json:14:17: There is no step/),
      expect.stringMatching(/^x.json:17:4: "soon"/),
    ]);
  });

  test("a native flow with another tool's key is still told the native one", () => {
    const source = { name: "mine", steps: [{ id: "a", action: "workflow.log", params: {} }] };
    expect(checkFlow(source)).toMatchObject({
      format: "native",
      errors: [{ message: expect.stringContaining('"with"') }],
    });
    expect(checkFlow({ name: "mine", version: 1, steps: [{ id: "a", set: 1 }] }).format).toBe("native");
  });
});

describe("workflow-engine", () => {
  test("cycles, self-transitions and approvals that a transition reads", async () => {
    const desk = await office();
    let run = await desk.answer(await desk.start(imported(REWORK).flow), { pages: 0 });
    run = await desk.answer(run, { pages: 2 });
    expect((await desk.ticket(run)).values.context).toEqual({ pages: 2 });
    run = await desk.answer(await desk.decide(run, "lead", "approve"), { again: true });
    run = await desk.decide(await desk.answer(run, { pages: 3 }), "lead", "approve");
    await expect(desk.answer(run, "no")).rejects.toMatchObject({ status: 422 });
    expect((await desk.answer(run, { again: false })).outputs).toEqual({
      end: "end",
      context: { pages: 3, approved: true, again: false },
    });
  });

  test("a task's example answer takes its first transition", async () => {
    const desk = await office();
    for (const [operator, value] of [
      ["in", ["a", "b"]],
      ["gt", 5],
      ["neq", true],
      ["contains", "x"],
    ]) {
      const nodes = ["start", "task", "end"].map((type) => ({ id: type, type }));
      const transitions = [
        { from_node: "start", to_node: "task" },
        { from_node: "task", to_node: "end", condition: { field: "f", operator, value } },
      ];
      const run = await desk.start(imported({ name: "a", version: "1.0.0", nodes, transitions }).flow);
      const example = JSON.parse((await desk.ticket(run)).prompt.split("such as ")[1]);
      expect((await desk.answer(run, example)).status).toBe("completed");
    }
  });

  test("names with accents stay readable, and those in other scripts stay apart", () => {
    const names = ["Congé payé!", "Возврат", "Отпуск"].map((name) => imported({ ...REWORK, name }).flow.name);
    expect([names[0], new Set(names).size]).toEqual(["conge_paye", 3]);
  });

  test("conditions follow Python's rules", async () => {
    const desk = await office();
    const cases = [
      [1, "eq", true, "yes"],
      [[1, { a: false }], "eq", [true, { a: 0 }], "yes"],
      [[1, { b: false }], "eq", [true, { a: 0 }], "no"],
      ["1", "neq", 1, "yes"],
      [undefined, "eq", null, "yes"],
      [true, "gte", 1, "yes"],
      [false, "gte", 1, "no"],
      ["b", "lt", "a", "no"],
      ["5", "gt", 1, "error"],
      [null, "lte", 1, "error"],
      [false, "in", ["x", 0], "yes"],
      ["ell", "in", "hello", "yes"],
      [undefined, "not_in", ["x"], "yes"],
      ["hello", "contains", "ell", "yes"],
      [["hello"], "contains", "ell", "no"],
      [{ key: 1 }, "contains", "key", "yes"],
      [5, "contains", 5, "error"],
    ];
    for (const [given, operator, value, expected] of cases) {
      const source = machine({ s: "start", yes: "end", no: "end" }, [
        ["s", "yes", "a.b", operator, value],
        ["s", "no"],
      ]);
      const run = await desk.start(imported(source).flow, given === undefined ? {} : { "a.b": given });
      expect([given, operator, value, run.outputs?.end ?? "error"]).toEqual([
        given,
        operator,
        value,
        expected,
      ]);
    }
  });

  test("a broken definition gets every error", () => {
    const source = machine({ s: "start", t: "start", e: "end" }, [
      ["s", "ee"],
      ["e", "s"],
      ["s", "e", "n", "gt", [1]],
    ]);
    expect(errorsOf(source).join("\n")).toMatch(
      /no node "ee".*\n.*follow an end.*\n.*lead to the start.*\n.*exactly one start.*\n.*"gt" cannot/,
    );
    expect(errorsOf({ ...REWORK, version: "1", owner: "x" })).toHaveLength(2);
  });
});

describe("AgentGovernor", () => {
  test("nested loops, outputs, errors that are read, and the final state", async () => {
    const fail = () => Promise.reject(new Error("out of stock"));
    const servers = await mcpTools({
      kit: {
        echo: [{ text: z.string() }, ({ text }) => text],
        fail: [{}, fail],
        count: [{ n: z.coerce.number() }, () => "counted"],
      },
    });
    const desk = await office({ "mcp.yaml": servers.file });
    const { flow, warnings } = imported(GOVERNOR);
    expect(warnings.map(({ message }) => message)).toEqual([
      expect.stringContaining('Nothing sets "nowhere"'),
    ]);
    const run = await desk.start(flow);
    expect(await desk.logs(run)).toEqual([
      "limit 30",
      "got S0-3",
      "got S0-1",
      "got M1-3",
      "got M1-1",
      "got M1-1|out of stock|limit 30|found||${{ 1 }}",
    ]);
    expect([servers.calls.at(-1).args, JSON.parse(desk.read("state.json")).echoed]).toEqual([
      { n: 30 },
      "M1-1",
    ]);

    const stopped = await desk.start(
      imported({ version: 1, steps: { a: { tool: "kit.fail" }, b: { log: "x", depends_on: ["a"] } } }).flow,
    );
    expect([stopped.status, stopped.steps.b.status]).toEqual(["failed", "skipped"]);
  });

  test("a variable reads those above it, as text, and cannot grow without end", async () => {
    const vars = {
      n: 2,
      sizes: ["S"],
      dir: "out/${vars.n}",
      job: { to: "${dir}/${sizes.0}", n: "${n}${late}" },
    };
    const { flow, warnings } = imported({
      version: 1,
      vars: { ...vars, late: 1 },
      steps: [{ log: "${job}" }],
    });
    const desk = await office();
    expect(await desk.logs(await desk.start(flow))).toEqual(['{"to":"out/2/S","n":"2"}']);
    expect(warnings.map(({ message }) => message)).toEqual([expect.stringContaining('sets "late"')]);

    const doubling = Array.from({ length: 60 }, (_, i) => [`v${i}`, i ? `\${v${i - 1}}`.repeat(2) : "x"]);
    expect(errorsOf({ version: 1, vars: Object.fromEntries(doubling), steps: [{ log: "x" }] })).toEqual([
      expect.stringContaining("over the limit"),
    ]);
  });

  test("expressions: text can be falsy, and a clash of types is false", async () => {
    const cases = [
      ["No", false],
      ["[]", true],
      [{ var: "empty" }, false],
      ["${zero}", false],
      [{ not: { var: "env.PATH" } }, true],
      [{ and: [1, "yes", { or: [0, { equals: [{ var: "vars.zero" }, 0] }] }] }, true],
      [{ equals: ["${zero}", 0] }, false],
      [{ contains: [[1, 2], 2] }, true],
      [{ contains: ["abc", 1] }, false],
      [{ gt: [2.5, 2] }, true],
      [{ ge: ["3", 2] }, false],
      [{ lt: ["a", "b"] }, true],
      [{ le: [null, 1] }, false],
    ];
    const steps = cases.map(
      ([condition]) => `{ if: ${JSON.stringify(condition)}, then: [log: true], else: [log: false] }`,
    );
    const desk = await office();
    const run = await desk.start(
      imported(`{ version: 1, vars: { empty: [], zero: 0 }, steps: [${steps}] }`).flow,
    );
    expect(await desk.logs(run)).toEqual(cases.map(([, holds]) => String(holds)));
  });

  test.each([
    [{ a: { if: { eq: [1, 1] } } }, 'no operator "eq"'],
    [{ a: { loop: {}, do: [] } }, 'either "over" or "range"'],
    [{ a: { tool: "bare" } }, "server.tool"],
    [{ a: { log: "x", retry: 3 } }, 'Unknown key "retry"'],
    [JSON.parse('{"__proto__": null}'), "cannot be a key"],
    [{ a: { depends_on: [] } }, "needs one of"],
    [{ a: { log: "x", depends_on: ["a"] } }, /cycle|itself/],
  ])("refuses by name: %#", (steps, message) => {
    expect(errorsOf({ version: 1, steps })).toEqual([expect.stringMatching(message)]);
  });
});

describe("any damage to a file gives a clear error or a valid flow", () => {
  const words =
    "${{ }} ${ } steps inputs iter loop .item ['route'] .output . ( ) [ ] { ' \" \\ | ?? ?. # let ; filter has __proto__ constructor end id type config condition reasoning wait 0 1e999 -1 5m \n é".split(
      " ",
    );
  const text = fc.array(fc.constantFrom(...words), { maxLength: 8 }).map((parts) => parts.join(""));
  const junk = fc.oneof(
    { weight: 4, arbitrary: text },
    fc.constantFrom(...words),
    fc.jsonValue({ maxDepth: 2 }),
  );

  function* holders(value) {
    if (typeof value !== "object" || value === null) return;
    for (const key of Object.keys(value)) yield* [[value, key], ...holders(value[key])];
  }

  test.each([
    ["OPCODE", NESTED],
    ["OPCODE's failures", FAILURES],
    ["workflow-engine", REWORK],
    ["AgentGovernor", parse(GOVERNOR)],
  ])("%s", async (_, sample) => {
    const edit = fc.tuple(
      fc.nat(),
      fc.constantFrom("replace", "append", "remove", "rename", "copy"),
      junk,
      fc.nat(),
    );
    const outcomes = new Set();
    const property = fc.asyncProperty(fc.array(edit, { minLength: 1, maxLength: 2 }), async (edits) => {
      const source = structuredClone(sample);
      for (const [at, how, value, other] of edits) {
        const all = [...holders(source)];
        if (all.length === 0) break;
        const [[holder, key], [from, fromKey]] = [all[at % all.length], all[other % all.length]];
        const old = holder[key];
        if (how === "remove" || how === "rename") delete holder[key];
        if (how === "rename")
          Object.defineProperty(holder, `_${JSON.stringify(value)}`.slice(2, -1) || "x", {
            value: old,
            enumerable: true,
            configurable: true,
            writable: true,
          });
        else if (how === "copy") holder[key] = structuredClone(from[fromKey]);
        else if (how !== "remove")
          holder[key] =
            how === "append" && typeof old === "string" ? old + JSON.stringify(value).slice(1, -1) : value;
      }
      const file = JSON.stringify(source);
      const { flow, errors } = checkFlow(file, { name: "trial" });
      outcomes.add(Boolean(flow));
      for (const { message, line } of errors)
        expect([message, line > 0]).toEqual([expect.not.stringMatching(/undefined|\[object/), true]);
      if (flow) await drawFlow(imported(file).flow, { format: "mermaid" });
      else expect(errors).not.toEqual([]);
    });
    await fc.assert(property, {
      seed: Number(process.env.FUZZ_SEED ?? 5),
      numRuns: Number(process.env.FUZZ_RUNS ?? 80),
    });
    expect(outcomes.size).toBe(2);
  });
});
