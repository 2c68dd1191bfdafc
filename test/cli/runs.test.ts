import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { fakeGemini, say } from "../fakes/gemini.js";
import { APPROVALS_CHAT, fakeTelegram } from "../fakes/telegram.js";
import { PEOPLE, settings, writeFiles } from "../support/app.js";
import { testService } from "../support/service.js";
import { CLAIM, QUESTIONS, shell } from "./shell.js";

const COMPANY = { "claim.yaml": CLAIM, "people.yaml": PEOPLE };
const OUTSIDE = {
  name: "outside",
  inputs: { n: { type: "integer" } },
  steps: [{ id: "gate", approval: {} }],
  outputs: { n: "${{ inputs.n }}" },
};

/** Holds its step until the file `until` exists, or the step is cancelled. */
const HOLD = `import { existsSync } from "node:fs";
export default { description: "Hold.", parameters: { type: "object", properties: { until: { type: "string" } } },
  async run({ until }, ctx) {
    while (!existsSync(until) && !ctx.signal.aborted) await new Promise((go) => setTimeout(go, 20));
    return {};
  } };`;
const HELD = {
  name: "held",
  inputs: { until: { type: "string" } },
  steps: [{ id: "hold", action: "hold", with: { until: "${{ inputs.until }}" } }],
  finally: [{ id: "tidy", set: { tidied: true } }],
};

describe.each([
  ["with no service", async (options) => settings(options)],
  ["beside a local service", async (options) => (await testService(options)).env],
  [
    "beside a secure service",
    async (options) =>
      (await testService({ ...options, env: { PUBLIC_URL: "https://approvals.example.com" } })).env,
  ],
])("%s", (_, settingsFor) => {
  test("a request is made, refused to the wrong people, edited and approved", async () => {
    const countersign = shell(await settingsFor({ files: COMPANY }));
    expect(await countersign("run claim -i amount=200")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("--as"),
    });
    expect((await countersign("run claim -i amount=200 --as nobody")).stderr).toContain(
      "not in the directory",
    );

    const asked = await countersign("run claim -i amount=200 -i purpose=007 --as employee --json");
    expect(asked.code).toBe(3);
    expect(asked.json).toMatchObject({
      status: "waiting",
      channel: "cli",
      requester: "employee",
      inputs: { amount: 200, purpose: "007" },
    });
    const { ticket_id: ticket, run_id: run } = asked.json;
    expect((await countersign("list tickets --as lead")).stdout).toContain(ticket);
    expect((await countersign("list tickets --as colleague")).stdout).toBe("");
    for (const command of [
      `decide ${ticket} approve --as employee`,
      `decide ${ticket} approve --as cfo`,
      `cancel ${run} --as colleague`,
      `status ${run} --as colleague`,
    ])
      expect((await countersign(command)).code, command).toBe(1);

    expect((await countersign(`decide ${ticket} edit --edit amount=300 --as lead`)).code).toBe(2);
    expect((await countersign(`decide ${ticket} edit --edit amount=150 --as lead`)).code).toBe(3);
    expect(await countersign(`decide ${ticket} approve --as lead`)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("--revision"),
    });
    const shown = await countersign(`status ${ticket}`);
    expect(shown.code).toBe(3);
    const [command] = shown.stdout.match(/(?<=countersign )decide .*/);
    const done = await countersign(command);
    expect(done).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("Paid 150 for 007."),
      stderr: expect.stringMatching(/^ {2}manager: completed\n {2}pay: started\n {2}pay: completed\n/),
    });

    const audit = (await countersign("audit export")).stdout.trim().split("\n").map(JSON.parse);
    expect(
      audit.filter(({ type }) => /refus/.test(type)).map(({ person, channel }) => `${person} ${channel}`),
    ).toEqual(expect.arrayContaining(["employee cli", "cfo cli"]));
  });

  test("a file outside the catalog runs in the name of somebody who is no admin", async () => {
    const countersign = shell(await settingsFor({ files: COMPANY }), {
      "outside.json": OUTSIDE,
      "inputs.json": Buffer.from('\ufeff{"n": 4}', "utf16le"),
    });
    const { json } = await countersign("run outside.json --inputs @inputs.json --as employee --json");
    const rejected = await countersign([
      "decide",
      json.ticket_id,
      "reject",
      "--reason",
      "Not now",
      "--as",
      "lead",
      "--json",
    ]);
    expect(rejected.code).toBe(1);
    expect(rejected.json).toMatchObject({ status: "rejected", reason: "Not now", inputs: { n: 4 } });
    expect((await countersign("list --json")).json.flows.map(({ name }) => name)).toEqual(["claim"]);
  });
});

test("a file just under the size limit runs", async () => {
  const countersign = shell(settings({ files: {} }), {
    "near.yaml": CLAIM + `# ${'"'.repeat(998)}\n`.repeat(1000),
  });
  expect((await countersign("run near.yaml -i amount=5")).code).toBe(0);
});

test("a caller of the API has none of the command line's rights", async () => {
  const desk = await testService({ files: COMPANY });
  const headers = { "x-countersign-channel": "cli" };
  expect((await desk.post("/api/runs", { flow: { source: CLAIM } }, "employee", headers)).body.code).toBe(
    "admin_only",
  );
  expect((await desk.post("/api/secrets", { name: "A", value: "b" }, "cfo", headers)).body.code).toBe(
    "operator_only",
  );
  expect((await desk.get("/api/runs", "operator")).body.code).toBe("unknown_person");
  expect((await desk.get("/api/runs", { token: "cli_guess" })).status).toBe(401);
});

test("an address that now belongs to another company's service is not used", async () => {
  const other = await testService({ files: { "claim.yaml": CLAIM } });
  const env = settings({ files: { "claim.yaml": CLAIM } });
  writeFiles(env.DATA_DIR, { "address.json": readFileSync(join(other.env.DATA_DIR, "address.json")) });
  expect((await shell(env)("run claim -i amount=5")).code).toBe(0);
  expect((await other.get("/api/runs")).body.runs).toEqual([]);
});

test("commands that start at the same moment all work", async () => {
  const countersign = shell(settings({ files: { "claim.yaml": CLAIM } }));
  const results = await Promise.all(
    [1, 2, 3, 4].flatMap((n) => [countersign(`run claim -i amount=${n} -q`), countersign("list")]),
  );
  expect(results.map(({ code, stderr }) => code || stderr.replace(/Waiting for.*\n/g, ""))).toEqual(
    Array(8).fill(""),
  );
  expect((await countersign("list runs --status completed --json")).json.runs).toHaveLength(4);
});

test("a command that holds the folder sees another's step through, and lets nobody else in", async () => {
  const countersign = shell(settings({ files: { "held.json": HELD, "tools/hold.js": HOLD } }));
  const first = countersign.start(["run", "held", "-i", `until=${join(countersign.cwd, "a")}`]);
  await first.shows("hold: started");
  const { url } = JSON.parse(readFileSync(join(countersign.env.DATA_DIR, "address.json"), "utf8"));
  expect((await fetch(`${url}/api/runs`)).status).toBe(401);
  const second = countersign.start(["run", "held", "-i", `until=${join(countersign.cwd, "b")}`]);
  await second.shows("hold: started");
  writeFiles(countersign.cwd, { a: "" });
  await first.shows("Waiting for the steps");
  writeFiles(countersign.cwd, { b: "" });
  expect([(await first.ended).code, (await second.ended).code]).toEqual([0, 0]);
  expect(existsSync(join(countersign.env.DATA_DIR, "address.json"))).toBe(false);
});

test("Ctrl-C cancels a run in mid-step, and its last steps still run", async () => {
  const countersign = shell(settings({ files: { "held.json": HELD, "tools/hold.js": HOLD } }));
  const running = countersign.start("run held -i until=never --json");
  await running.shows("hold: started");
  running.io.emit("SIGINT");
  const { code, json } = await running.ended;
  expect(code).toBe(1);
  expect(json).toMatchObject({ status: "cancelled", steps: { tidy: { status: "completed" } } });
});

test("--wait follows a run through a restart of the service, and leaves the folder to it", async () => {
  const desk = await testService({ files: COMPANY });
  const countersign = shell(desk.env);
  const waiting = countersign.start("run claim -i amount=200 --as employee --wait");
  await waiting.shows("countersign decide");
  await desk.restart(() => waiting.shows("Waiting for the service"));
  await desk.post(
    `/api/tickets/${waiting.output.stderr.match(/t_\w+/)[0]}/decision`,
    { decision: "approve" },
    "lead",
  );
  expect((await waiting.ended).code).toBe(0);
});

test("a card goes out before the command ends, and a dead chat only delays it", async () => {
  const telegram = await fakeTelegram();
  const countersign = shell(settings({ files: { "claim.yaml": CLAIM }, env: telegram.env }));
  expect((await countersign("run claim -i amount=200")).code).toBe(3);
  expect(telegram.messages(APPROVALS_CHAT)).toHaveLength(1);
  await telegram.close();
  expect(await countersign("run claim -i amount=300")).toMatchObject({
    code: 3,
    stderr: expect.stringContaining("have not gone out"),
  });
});

test("short waits and retries are sat out, in child runs too; long ones and signals are pauses", async () => {
  const read = { id: "read", action: "assert.equals", with: { expected: 1, actual: 1 } };
  const flaky = `let calls = 0; export default { description: "Fails once.", effect: "read", run() { if (calls++ % 2 === 0) throw new Error("not yet"); return { calls }; } };`;
  const files = {
    "tools/flaky.js": flaky,
    "child.json": {
      name: "child",
      steps: [
        { id: "nap", wait: "300ms" },
        { id: "call", action: "flaky", retry: { max: 1, delay: "200ms" } },
        read,
      ],
    },
    "short.json": {
      name: "short",
      steps: [
        { id: "inner", flow: "child" },
        { id: "tell", action: "progress", with: { message: "half", percent: 50 } },
      ],
    },
    "long.json": { name: "long", steps: [{ id: "nap", wait: "1h" }] },
    "slow.json": {
      name: "slow",
      steps: [
        {
          id: "call",
          action: "http.get",
          with: { url: "http://127.0.0.1:1/" },
          retry: { max: 1, delay: "1h" },
        },
      ],
    },
    "signalled.json": {
      name: "signalled",
      steps: [{ id: "hold", wait: { signal: "go" }, timeout: "20s" }],
      outputs: { got: "${{ steps.hold.output.payload }}" },
    },
  };
  const countersign = shell(settings({ files, env: { HTTP_ALLOW_HOSTS: "127.0.0.1" } }));
  const short = await countersign("run short --verbose");
  expect(short.code).toBe(0);
  expect(short.stderr).toMatch(
    /inner\/call: trying again in .* not yet[\s\S]*inner\/call: completed: {"calls":2}[\s\S]*tell: 50% half/,
  );
  for (const name of ["long", "slow"])
    expect(await countersign(`run ${name}`)).toMatchObject({
      code: 3,
      stdout: expect.stringMatching(/It goes on at[\s\S]*No service is running/),
    });
  const { json } = await countersign("run signalled --json");
  expect((await countersign(`status ${json.run_id}`)).stdout).toContain(`signal ${json.run_id} hold\n`);
  expect((await countersign(`signal ${json.run_id} stop`)).code).toBe(2);
  expect((await countersign(`signal ${json.run_id} go {"a":1} --json`)).json.outputs).toEqual({
    got: { a: 1 },
  });
});

test("questions are answered by choice, by field and in free text", async () => {
  const countersign = shell(settings({ files: { "questions.json": QUESTIONS } }));
  let { json } = await countersign("run questions --json");
  expect(await countersign(`answer ${json.ticket_id} medium`)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("small, large"),
  });
  for (const answer of ["large", "-i count=3 -i code=007", "42"])
    ({ json } = await countersign(`answer ${json.ticket_id} ${answer} --json`));
  expect(json.outputs).toEqual({ size: "large", form: { count: 3, code: "007" }, note: "42" });
});

test("a terminal is asked for missing inputs and its own questions, never for somebody else's approval", async () => {
  const countersign = shell(settings({ files: { "questions.json": QUESTIONS, "claim.yaml": CLAIM } }));
  const run = countersign.start("run questions", { tty: true });
  await run.types("Choice: ", "medium\r");
  await run.types("must be one of", "2\r");
  await run.types("count: ", "many\r");
  await run.types("count: ", "0\r");
  await run.types("It must be at least 1", "3\r");
  await run.types("code [none]: ", "\r");
  await run.types("Answer: ", "\x03");
  const left = await run.ended;
  expect(left.code).toBe(3);
  const resumed = countersign.start(`resume ${left.stdout.match(/r_\w+/)[0]} --as default_user`, {
    tty: true,
  });
  await resumed.types("Answer: ", "no\r");
  expect((await resumed.ended).stdout).toContain(
    '{"size":"large","form":{"count":3,"code":"none"},"note":"no"}',
  );

  const claim = countersign.start("run claim", { tty: true });
  await claim.types("amount: ", "1,200.50\r");
  expect(await claim.ended).toMatchObject({ code: 3, stdout: expect.stringMatching(/Amount: 1,?200.5/) });
});

test("a dry run names who would be asked and stores nothing; a breakpoint holds a step", async () => {
  const countersign = shell(settings({ files: COMPANY }), { "outside.json": OUTSIDE });
  const dry = await countersign("run claim -i amount=200 --as employee --dry-run");
  expect(dry.stdout).toMatch(/manager +would ask +Team Lead \(Claim\)\n +pay +would run +ledger.record/);
  expect(await countersign("run outside.json -i n=1 --as cfo --dry-run")).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("cfo has no manager"),
  });
  expect((await countersign("list runs --json")).json.runs).toEqual([]);

  const { json } = await countersign("run claim -i amount=5 --as employee --break pay --json");
  expect(json.status).toBe("waiting");
  expect((await countersign(`decide ${json.ticket_id} approve --as cfo --json`)).json.outputs).toEqual({
    paid: 5,
  });
});

test("a failed run is retried, skipped past, replayed and forked", async () => {
  const steps = [
    { id: "mark", action: "fs.append", with: { path: "marks", content: "x" } },
    { id: "read", action: "fs.read", with: { path: "${{ inputs.file }}" } },
  ];
  const flow = {
    name: "reader",
    inputs: { file: { type: "string" } },
    steps,
    outputs: { text: "${{ steps.read.output.content }}" },
  };
  const countersign = shell(settings({ files: { "reader.json": flow } }));
  const folder = join(countersign.env.DATA_DIR, "files");
  const failed = async (file) => (await countersign(`run reader -i file=${file} --json`)).json.run_id;

  const first = await failed("a");
  expect(await countersign(`status ${first}`)).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/mark +action +completed[\s\S]*read +action +failed/),
  });
  writeFiles(folder, { a: "first", 7: "seventh" });
  const resumed = (await countersign(`resume ${first} --json`)).json;
  expect(resumed.outputs).toEqual({ text: "first" });
  const second = await failed("b");
  expect((await countersign(`fork ${second} -i file=7 --at 1 --json`)).json).toMatchObject({
    fork_of: second,
    outputs: { text: "seventh" },
  });
  expect(
    (await countersign(`resume ${second} --skip --output {"content":"none"} --json`)).json.outputs,
  ).toEqual({ text: "none" });

  writeFiles(countersign.env.FLOWS_DIR, { "reader.json": "broken: [" });
  const { events, ...replayed } = (await countersign(`replay ${first} --json`)).json;
  expect(resumed).toMatchObject({ ...replayed, updated_at: expect.any(Number) });
  expect((await countersign(`replay ${first} --at 2`)).stdout).toMatch(
    /2 .* step_started +mark[\s\S]*reader running/,
  );
  expect((await countersign(`replay ${first} --at ${events.length + 1}`)).code).toBe(2);
  expect(readFileSync(join(folder, "marks"), "utf8")).toBe("xxx");
});

test("a plan is printed, approved, run and saved as a flow", async () => {
  const gemini = await fakeGemini();
  onTestFinished(() => gemini.close());
  gemini.always(() =>
    say(JSON.stringify({ name: "errand", steps: [{ id: "claim", flow: "claim", with: { amount: 5 } }] })),
  );
  const countersign = shell(settings({ files: COMPANY, env: gemini.env }));
  expect(await countersign("plan Claim --as employee --dry-run")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^name: errand\n/),
  });
  const asked = await countersign("plan Claim --as employee");
  expect(asked).toMatchObject({ code: 3, stdout: expect.stringContaining("flow: claim") });
  const { json } = await countersign(`decide ${asked.stdout.match(/\bt_\w+/)[0]} approve --as lead --json`);
  const saving = await countersign(`plan --save ${json.run_id} --name small_claim --as employee --json`);
  expect(saving.json.status).toBe("waiting");
  await countersign(`decide ${saving.json.ticket_id} approve --as cfo`);
  expect((await countersign("run small_claim --as employee")).code).toBe(0);
});

test("mcp drives the runs itself where no service does, and a decision reaches it", async () => {
  const countersign = shell(settings({ files: COMPANY }));
  const mcp = countersign.start("mcp --as employee", { input: null });
  async function call(name, args) {
    mcp.output.stdout = "";
    mcp.io.stdin.write(
      `${JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/call", params: { name, arguments: args } })}\n`,
    );
    await expect.poll(() => mcp.output.stdout).toMatch(/"result".*\n$/);
    return JSON.parse(mcp.output.stdout.trim().split("\n").at(-1)).result.structuredContent;
  }
  const { run_id, ticket_id } = await call("run", { flow: "claim", inputs: { amount: 200 } });
  expect((await countersign(`decide ${ticket_id} approve --as lead`)).code).toBe(0);
  expect((await call("status", { run_id })).status).toBe("completed");
  mcp.io.stdin.end();
  expect((await mcp.ended).code).toBe(0);
});

test("mistakes get one message and exit code 2", async () => {
  const countersign = shell(settings({ files: { "claim.yaml": CLAIM } }));
  for (const [args, message] of [
    ["rn claim", "Did you mean run?"],
    ["start", "countersign serve"],
    ["run", "missing required argument"],
    ["run clam", 'Did you mean "claim"?'],
    ["run absent.yaml", "absent.yaml does not exist"],
    ["run claim --inputs {amount:1}", "--inputs is not valid JSON"],
    ["run claim --inputs [1]", "must be a JSON object"],
    ['run claim --inputs {"amount":1e999}', "too many digits"],
    ['run claim --inputs {"amount":12345678901234567890}', "too many digits"],
    ["run claim", "amount is required. Add -i amount=<value>"],
    ["run claim amount=5", "Give each input as -i name=value"],
    ["run claim -i amount", "must be name=value"],
    ["run claim -i amount=€50", "without its currency"],
    ["run claim -i amount=-5", "amount"],
    ["run claim -i amont=5", "amont"],
    ["run claim -i amount=5 --break nowhere", 'no step "nowhere"'],
    ["run claim -i amount=5 --as *", "A user id"],
    ["decide t_1 maybe", "approve, reject, edit"],
    ["decide t_1 approve", "countersign list tickets"],
    ["decide r_1 approve", "That is a run's id"],
    ["status ../flows", "not found"],
    ["resume", "--all"],
    ["list runs --limit many", "whole number"],
  ]) {
    const { code, stdout, stderr } = await countersign(args);
    expect
      .soft({ code, stdout, stderr }, args)
      .toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(message) });
  }
  expect((await countersign("run claim --json")).json).toMatchObject({
    fields: { amount: expect.any(String) },
  });
});

test("typed inputs are never misread, and a wrong inputs file is named by line", async () => {
  const order = {
    name: "order",
    inputs: { price: { type: "number", format: "money", default: 1 }, account: { default: null } },
    steps: [{ id: "go", set: 1 }],
  };
  const countersign = shell(settings({ files: { "order.json": order } }), {
    "comma.json": '{\n  "price": 5,\n}',
    "word.json": '{\n  "price": NaN\n}',
    "empty.json": "",
  });
  const { json } = await countersign("run order -i price=1200.5 -i account=12345678901234567890 --json");
  expect(json.inputs).toEqual({ price: 1200.5, account: "12345678901234567890" });
  for (const [args, message] of [
    ["-i price=1.200", "could mean 1200 or 1.2"],
    ["-j @comma.json", /^comma.json is not valid JSON at line 3\. .*\n$/],
    ["-j @word.json", /^word.json is not valid JSON\. .*NaN.*\n$/],
    ["-j @empty.json", "empty.json is empty"],
  ])
    expect.soft((await countersign(`run order ${args}`)).stderr).toMatch(message);
});

test("users' text cannot steer the terminal or pass for a line of ours", async () => {
  const countersign = shell(settings({ files: { "claim.yaml": CLAIM } }));
  const purpose = "a\x1b[2J\x9b\u202e\rb\nclaim completed";
  for (const amount of [5, 200]) {
    const { stdout, stderr } = await countersign([
      "run",
      "claim",
      "-v",
      "-i",
      `amount=${amount}`,
      "-i",
      `purpose=${purpose}`,
    ]);
    expect(stdout).toContain("a‹U+001B›[2J‹U+009B›‹U+202E›");
    expect(stdout).toContain("\n    | claim completed");
    expect((stdout + stderr).replaceAll("\n", "")).not.toMatch(/[\p{Cc}\p{Cf}]/u);
  }
  const { stdout, json } = await countersign([
    "run",
    "claim",
    "--json",
    "-i",
    "amount=5",
    "-i",
    `purpose=${purpose}`,
  ]);
  expect(json.inputs.purpose).toBe(purpose);
  expect(stdout.replaceAll("\n", "")).not.toMatch(/[\p{Cc}\p{Cf}]/u);
});
