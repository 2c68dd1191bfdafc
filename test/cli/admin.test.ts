import { existsSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import Database from "better-sqlite3";
import { describe, expect, onTestFinished, test } from "vitest";
import { loadEnv } from "../../src/cli/settings.js";
import { parseConfig } from "../../src/config.js";
import { fail, fakeGemini, say } from "../fakes/gemini.js";
import { APPROVALS_CHAT, fakeTelegram, TOKEN } from "../fakes/telegram.js";
import { PEOPLE, settings, writeFiles } from "../support/app.js";
import { testService } from "../support/service.js";
import { CLAIM, shell } from "./shell.js";

const COMPANY = { "claim.yaml": CLAIM, "people.yaml": PEOPLE };
const PUBLIC_URL = "https://approvals.example.com";
const QUIET = { LOG_LEVEL: "silent" };

describe(".env", () => {
  const read = async (content, env = {}) => {
    shell({}, { ".env": content });
    return { env, hints: await loadEnv(env) };
  };

  test("reads the same however it was saved", async () => {
    const clean = "PORT=9000\nVAULT_KEY=café au lait\n";
    for (const saved of [
      clean,
      `\ufeff${clean.replaceAll("\n", "\r\n")}`,
      Buffer.from(`\ufeff${clean}`, "utf16le"),
      Buffer.from(clean, "latin1"),
      "# ours\nexport PORT = '9000'  # the port\n\n  VAULT_KEY=\"café au lait\"",
      "PORT=“9000”\nVAULT_KEY=‘café au lait’\n",
      `${clean}PORT=\nVAULT_KEY=""\n`,
    ])
      expect(await read(saved)).toEqual({ env: { PORT: "9000", VAULT_KEY: "café au lait" }, hints: [] });
  });

  test("gives way to the environment, unless that is empty", async () => {
    expect((await read("PORT=1\nHOST=a", { PORT: "2", HOST: "" })).env).toEqual({ PORT: "2", HOST: "a" });
  });

  test("takes ~ for the home folder, and semicolons in a list", async () => {
    const { dataDir, files } = parseConfig((await read("DATA_DIR=~/data\nFILES_DENY=*.pem; keys")).env);
    expect([dataDir, files.deny]).toEqual([join(homedir(), "data"), ["*.pem", "keys"]]);
  });

  test("hints at a misspelt name, and not at somebody's own", async () => {
    const { hints } = await read(
      "PUBLIC_ULR=x\nport=1\nTELEGRAM_BOT_TOKEN=x\nDB_PORT=1\nBILLING_HOST=x\nPOST_URL=x",
    );
    expect(hints.map((hint) => hint.match(/mean (\w+)/)[1])).toEqual([
      "PUBLIC_URL",
      "PORT",
      "TELEGRAM_API_KEY",
    ]);
  });

  test("is refused where a value would be lost or cut, without repeating it", async () => {
    for (const line of [
      "VAULT_KEY hunter2",
      "set VAULT_KEY=hunter2",
      "VAULT_KEY=hunter2#x",
      "SLACK_CHANNEL_ID=#hunter2",
      'VAULT_KEY="hunter2',
      'DATA_DIR="hunter2\\new"',
    ]) {
      const { code, stderr } = await shell({}, { ".env": `# ours\n${line}\n` })("list");
      expect({ code, stderr }, line).toEqual({
        code: 2,
        stderr: expect.stringMatching(/^\.env, line 2: .*\n$/),
      });
      expect(stderr).not.toContain("hunter2");
    }
    expect(await shell({}, { ".env": "PORT=eighty" })("serve")).toMatchObject({
      code: 2,
      stderr: "PORT must be a number from 0 to 65535.\n",
    });
  });
});

describe("init", () => {
  test("fills an empty folder with flows and templates that work, and overwrites nothing", async () => {
    const countersign = shell(QUIET, {
      "flows/expense.yml": CLAIM.replace("name: claim", "name: expense"),
      ".gitignore": "mine",
    });
    expect((await countersign("init")).stdout).toMatch(
      /kept +flows.expense.yaml[\s\S]*wrote +\.env\.example/,
    );
    expect([readFileSync(".gitignore", "utf8"), existsSync("flows/expense.yaml")]).toEqual(["mine", false]);
    for (const template of (await countersign("init --list")).stdout.trim().split("\n"))
      expect((await countersign(`init ${template} my_${template}`)).code, template).toBe(0);
    expect(await countersign("init approval my_approval")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("exists"),
    });
    expect((await countersign("init aproval")).stderr).toContain('Did you mean "approval"?');
    expect((await countersign("init approval ../up")).code).toBe(2);
    expect((await countersign("init approval New-Laptop")).stderr).toContain("Try new_laptop.");
    expect((await countersign("init tool lookup")).stdout).toContain('put tools: ["*", lookup] in');
    expect(readFileSync("flows/my_approval.yaml", "utf8")).toContain("countersign run my_approval -i");

    expect(await countersign("validate --strict")).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/Tools: .*my_tool/),
      stderr: "",
    });
    expect(existsSync("data")).toBe(false);
    expect((await countersign("run my_pipeline --json")).json.outputs.sha256).toMatch(/^2cf24dba/);
    expect((await countersign("run my_approval -i what=desk")).code).toBe(3);
  });

  test("on a terminal finds the Telegram chat, sends a test card and writes .env", async () => {
    const telegram = await fakeTelegram();
    onTestFinished(() => telegram.close());
    const countersign = shell({ ...QUIET, TELEGRAM_API_ROOT: telegram.url });
    const init = countersign.start("init", { tty: true });
    await init.types("Bot token", "not a token\r");
    await init.types("Bot token", "1:wrong\r");
    await init.types("refused the token", `${TOKEN}\r`);
    await init.shows("Waiting for a message");
    telegram.user(1005).says("hello");
    await init.types("[Y/n]", "n\r");
    await init.shows("Waiting for a message");
    telegram.user(1001).says("/start", { in: APPROVALS_CHAT });
    await init.types('"Approvals"', "\r");
    const { code, stdout, stderr } = await init.ended;
    expect(code).toBe(0);
    expect(stdout + stderr).not.toContain(TOKEN);
    await telegram.nextMessage(APPROVALS_CHAT, "Telegram is set up");
    expect(statSync(".env").mode & 0o077).toBe(0);
    await countersign("run expense -i amount=200 -i purpose=travel");
    await telegram.nextCard(APPROVALS_CHAT, "travel");
  });
});

test("validate gives every error at once, knows the folder, and needs neither keys nor data", async () => {
  const files = {
    "flows/claim.yaml": CLAIM,
    "flows/mcp.yaml": { servers: { crm: { command: "absent", env: { KEY: "${CRM_KEY}" } } } },
    "flows/tools/greet.js": 'export default { description: "Greet.", run: () => ({}) };',
    "good.yaml":
      "name: good\nsteps:\n  - { id: a, action: greet }\n  - { id: b, flow: claim, with: { amount: 1 } }\n",
    "bad.yaml": "name: bad\nsteps:\n  - id: a\n    action: gret\n  - id: b\n    set: {}\n    needs: [c]\n",
  };
  const countersign = shell(
    { TELEGRAM_API_KEY: "not a token", DATABASE_URL: "postgres://127.0.0.1:1/none" },
    files,
  );
  expect(await countersign("validate good.yaml claim")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/good is valid[\s\S]*claim is valid/),
  });
  for (const command of ["validate", "run", "diagram"]) {
    const { code, stderr } = await countersign(`${command} bad.yaml`);
    expect({ code, stderr }).toEqual({
      code: 2,
      stderr: expect.stringMatching(/^bad.yaml:4:13: .*"greet"\?\nbad.yaml:7:13: /),
    });
  }
  writeFiles(countersign.cwd, { "flows/stray.ts": files["flows/tools/greet.js"] });
  const move = expect.stringMatching(/^[^\n]*stray.ts is code.*Move it to \S+tools/);
  expect(await countersign("validate flows/stray.ts")).toMatchObject({ code: 2, stderr: move });
  expect(await countersign("validate flows/tools/greet.js flows/mcp.yaml claim good.yaml")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^\S+ claim is valid.\ngood.yaml: good is valid.\nTools: greet/),
    stderr: move,
  });
  rmSync("flows/stray.ts");
  writeFiles(countersign.cwd, { "flows/agents/a.yaml": "name: a\ninstruction: Help.\ntools: [clam]\n" });
  expect((await countersign("validate flows/agents/a.yaml --json")).json).toMatchObject({
    ok: false,
    errors: [{ line: 3 }],
  });
  writeFiles(countersign.cwd, { "flows/good.yaml": files["good.yaml"], "flows/claim.yaml": "name: [" });
  expect((await countersign("validate")).stderr).toMatch(/^\S+claim.yaml:1:.*\n1 error/);
  expect((await countersign("validate claim")).stderr).toMatch(/^\S+claim.yaml:1:/);
  expect(readdirSync(countersign.cwd).sort()).toEqual(["bad.yaml", "flows", "good.yaml"]);
});

test("flows are listed, inspected, drawn, compared, rolled back, deleted and restored", async () => {
  const countersign = shell(settings({ files: { "claim.yaml": CLAIM } }), { "copy.yaml": CLAIM });
  expect((await countersign("list --tag finance")).stdout).toMatch(/claim +1 +amount, purpose +Pay a claim/);
  expect((await countersign("inspect claim")).stdout).toMatch(
    /purpose +string +default "travel"[\s\S]*manager +approval +manager +if inputs.amount/,
  );
  expect((await countersign("inspect copy.yaml --json")).json).toMatchObject({
    input_schema: { required: ["amount"] },
    output_schema: { required: ["paid"] },
  });
  expect((await countersign("diagram claim -f mermaid")).stdout).toBe(
    (await countersign("diagram copy.yaml -f mermaid")).stdout,
  );
  const { json } = await countersign("run claim -i amount=200 --json");
  expect((await countersign(`diagram ${json.run_id}`)).stdout).toContain("waiting");
  await countersign("diagram claim -o out/claim.png");
  expect(readFileSync("out/claim.png").toString("latin1", 1, 4)).toBe("PNG");

  writeFiles(countersign.env.FLOWS_DIR, { "claim.yaml": CLAIM.replace(">= 100", ">= 900") });
  expect((await countersign("versions diff claim")).stdout).toContain("+    if: inputs.amount >= 900");
  await countersign("versions rollback claim 1");
  expect((await countersign("versions claim")).stdout).toMatch(/3 \(current\) .* rollback to 1 +operator/);
  expect((await countersign("versions show claim")).stdout).toBe(CLAIM);
  await countersign("versions delete claim");
  expect((await countersign("run claim -i amount=5")).stderr).toContain("was deleted");
  await countersign("versions restore claim");
  expect((await countersign("run claim -i amount=500")).code).toBe(3);
});

test("secrets are set without showing, and a running service goes on after a rotation", async () => {
  const check = {
    name: "check",
    steps: [{ id: "a", action: "crypto.hmac", with: { key: "${{ secrets.KEY }}", data: "x" } }],
    outputs: { mac: "${{ steps.a.output.hmac }}" },
  };
  const desk = await testService({ files: { "check.json": check }, env: { VAULT_KEY: "first passphrase" } });
  const countersign = shell(desk.env);
  const mac = async () => (await countersign("run check --json")).json.outputs.mac;
  await countersign("secret set KEY hunter2");
  const expected = await mac();
  await countersign("secret set KEY other");
  expect(await mac()).not.toBe(expected);
  await countersign("secret set KEY", { input: "hunter2\r\n" });
  expect(await mac()).toBe(expected);
  const typing = countersign.start("secret set TYPED", { tty: true });
  await typing.types("Value of TYPED", "hunter2\r");
  expect(await typing.ended).toEqual({ code: 0, stdout: "Stored TYPED.\n", stderr: "Value of TYPED: \n" });

  expect((await countersign("secret rotate", { input: "second passphrase\n" })).stdout).toContain(
    "2 secrets",
  );
  expect(await mac()).toBe(expected);
  await countersign("secret delete TYPED");
  expect((await countersign("secret list")).stdout).toBe("KEY\n");
  expect((await countersign("doctor")).stdout).toMatch(/problem +VAULT_KEY does not open/);
});

test("tokens, sign-in links and link codes are printed alone, also where nobody is an admin", async () => {
  const desk = await testService({
    files: { ...COMPANY, "people.yaml": PEOPLE.replace("admin: true, ", "") },
    env: { PUBLIC_URL },
  });
  const countersign = shell(desk.env);
  const printed = async (command) => (await countersign(command)).stdout.match(/^(\S+)\n$/)[1];
  const token = await printed("token create lead --agent --expires 30d --label robot");
  expect((await desk.get("/api/me", { token })).body).toMatchObject({
    id: "lead",
    agent: true,
    admin: false,
  });
  const [listed] = (await countersign("token list lead --json")).json.tokens;
  expect(listed).toMatchObject({ label: "robot", created_by: "operator", expires_at: expect.any(Number) });
  await countersign(`token revoke ${listed.id}`);
  expect((await desk.get("/api/me", { token })).status).toBe(401);
  expect(await countersign("token create nobody")).toMatchObject({ code: 2, stdout: "" });

  const [address, code] = (await printed("token link employee")).split("#");
  expect([address, (await desk.post("/api/sign-in", { code })).body.id]).toEqual([
    `${PUBLIC_URL}/sign-in`,
    "employee",
  ]);
  expect((await desk.app.people.redeemLinkCode(await printed("token code cfo"), "slack", "U1003")).id).toBe(
    "cfo",
  );
});

test("audit verify finds a changed entry, and a cut tail against a head kept elsewhere", async () => {
  const countersign = shell(settings({ files: { "claim.yaml": CLAIM } }));
  for (const amount of [1, 2]) await countersign(`run claim -i amount=${amount}`);
  const head = (await countersign("audit head")).stdout.trim();
  expect((await countersign(`audit verify --head ${head}`)).code).toBe(0);
  await countersign("audit export -o audit.csv");
  expect(readFileSync("audit.csv", "utf8")).toMatch(new RegExp(`^\ufeffseq,at,type[\\s\\S]*${head}\r\n$`));
  expect((await countersign("audit export -o audit.csv")).code).toBe(1);

  const tamper = (sql) => new Database(join(countersign.env.DATA_DIR, "countersign.db")).exec(sql).close();
  tamper("DELETE FROM audit WHERE seq = (SELECT max(seq) FROM audit)");
  expect((await countersign(`audit verify --head ${head}`)).code).toBe(1);
  tamper("UPDATE audit SET data = replace(data, 'system', 'nobody') WHERE seq = 1");
  expect(await countersign("audit verify")).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/broken.* 1\b/),
  });
});

test("a backup made beside the service is restored with its waiting run", async () => {
  const desk = await testService({ files: { "claim.yaml": CLAIM } });
  const countersign = shell(desk.env);
  const { json } = await countersign("run claim -i amount=200 --json");
  expect((await countersign("backup copy.db")).stdout).toContain("1 run, 1 ticket");
  expect((await countersign("restore copy.db")).code).toBe(1);
  const elsewhere = { env: { DATA_DIR: "restored" } };
  expect((await countersign("restore copy.db", elsewhere)).code).toBe(0);
  expect((await countersign("list tickets", elsewhere)).stdout).toContain(json.ticket_id);
});

test("import prints a flow that runs, and its warnings apart from it", async () => {
  const options = [{ id: "approve" }, { id: "reject" }];
  const steps = [{ id: "gate", type: "reasoning", config: { prompt_context: "Ship it?", options } }];
  const countersign = shell(settings({ files: { "people.yaml": PEOPLE } }), { "ship-it.json": { steps } });
  const { stdout, stderr } = await countersign("import ship-it.json --approvers group:finance");
  expect(stderr).toMatch(/^ship-it.json:1:\d+: warning: .*reject/);
  writeFiles(countersign.env.FLOWS_DIR, { "ship.yaml": stdout });
  await countersign("run ship_it --as employee");
  expect((await countersign("list tickets")).stdout).toMatch(/cfo, controller/);
});

test("doctor passes a sound set-up, and names each fault of another with its fix", async () => {
  const [telegram, gemini] = await Promise.all([fakeTelegram(), fakeGemini()]);
  onTestFinished(() => Promise.all([telegram.close(), gemini.close()]));
  gemini.always(() => say("OK"));
  const countersign = shell(settings({ files: COMPANY, env: { ...telegram.env, ...gemini.env } }));
  const sound = await countersign("doctor");
  expect(sound).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/ok +The model gemini\S+ answers[\s\S]*ok +Telegram knows the token/),
  });

  telegram.user(1002).blocksBot();
  await countersign("run claim -i amount=200 --as employee");
  gemini.always(() => fail(400, "API key not valid. Please pass a valid API key."));
  writeFiles(countersign.env.FLOWS_DIR, {
    "people.yaml": `${PEOPLE}- { id: new, manager: lead }`,
    "bad.yaml": "name: bad\nstep: []",
    "mcp.yaml": { servers: { crm: { command: process.execPath, args: ["crm.js"] } } },
  });
  writeFiles(countersign.cwd, { "crm.js": "" });
  const { code, json } = await countersign("doctor --json", { env: { SLACK_CHANNEL_ID: "C01" } });
  expect(code).toBe(1);
  const said = json.findings.map(({ level, text, fix = "" }) => `${level} ${text} ${fix}`).join("\n");
  for (const finding of [
    /problem .*bad.yaml:2:1: .*"steps"/,
    /problem .*GOOGLE_API_KEY/,
    /problem The MCP server "crm".*has no crm.js. Write whole paths, or set cwd/,
    /problem Slack is partly set.*SLACK_BOT_TOKEN/,
    /warning No connected chat reaches: new.*token code/,
    /problem The card of t_\w+ has not reached lead/,
  ])
    expect(said).toMatch(finding);
  expect(await countersign("doctor", { env: { PORT: "x" } })).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("PORT must be"),
  });
});
