import { existsSync, mkdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readDocuments } from "../../src/actions/documents.js";
import { mayReach } from "../../src/net/addresses.js";
import { as, PEOPLE, scratch, testApp } from "../support/app.js";
import { ended, perform, receiver, request } from "./support.js";

async function open(env = {}, files = {}) {
  const { app } = await testApp({ files, env });
  const act = (...args) => perform(app, ...args);
  return {
    app,
    act,
    output: async (...args) => {
      const step = await act(...args);
      expect(step.error).toBeUndefined();
      return step.output;
    },
    code: async (...args) => (await act(...args)).error?.code,
  };
}

describe("the address guard", () => {
  const reach = (address, allowed = [], host = "example.com", port = 80) =>
    mayReach({ host, port, address }, allowed);

  test("passes public addresses and no special one, in any spelling", () => {
    const special =
      `127.0.0.1 0.0.0.0 10.1.2.3 172.16.0.1 192.168.1.1 169.254.169.254 100.64.0.1 198.18.0.1 224.0.0.1
      255.255.255.255 168.63.129.16 :: ::1 fe80::1 fd00::1 ff02::1 ::ffff:10.0.0.1 ::ffff:7f00:1 ::7f00:1
      64:ff9b::a00:1 2002:a00:1:: 2001::1 fec0::1 nonsense`.split(/\s+/);
    expect(special.filter((address) => reach(address))).toEqual([]);
    expect(["93.184.216.34", "2606:4700::1111", "::ffff:93.184.216.34"].every((a) => reach(a))).toBe(true);
  });

  test("an allowed host is matched by name or address, and by port if it has one", () => {
    expect(reach("10.0.0.5", ["Billing"], "billing")).toBe(true);
    expect(reach("10.0.0.5", ["10.0.0.5"], "billing")).toBe(true);
    expect(reach("10.0.0.5", ["billing:8080"], "billing", 8080)).toBe(true);
    expect(reach("::1", ["[::1]:8080"], "::1", 8080)).toBe(true);
    expect(reach("::1", ["::1"], "localhost")).toBe(true);
    expect(reach("10.0.0.5", ["billing:8080"], "billing", 22)).toBe(false);
    expect(reach("10.0.0.5", ["billing"], "billing.example.com")).toBe(false);
  });
});

describe("http", () => {
  test("sends each kind of body and credential, and parses JSON replies", async () => {
    const api = await receiver();
    const { output } = await open({ HTTP_ALLOW_HOSTS: api.host });
    const reply = await output("http.post", {
      url: `${api.url}/pay?a=1`,
      query: { note: "a&b" },
      body: { amount: 5 },
      auth: { type: "bearer", token: "t0ken" },
    });
    expect(reply).toMatchObject({
      status_code: 200,
      status: "200 OK",
      body: { ok: true },
      content_type: "application/json",
    });
    await output("http.request", {
      url: api.url,
      method: "put",
      body: { tag: ["a", "b c"] },
      body_encoding: "form",
      auth: { type: "basic", username: "u", password: "p" },
    });
    await output("http.post", { url: api.url, body: "<a/>", headers: { "Content-Type": "text/xml" } });

    expect(api.requests).toMatchObject([
      { url: "/pay?a=1&note=a%26b", body: '{"amount":5}', headers: { authorization: "Bearer t0ken" } },
      { method: "PUT", body: "tag=a&tag=b+c", headers: { authorization: "Basic dTpw" } },
      { body: "<a/>", headers: { "content-type": "text/xml" } },
    ]);
  });

  test("retries 408, 429, 5xx and a dropped connection under one key, and nothing else", async () => {
    const api = await receiver(({ url }, res) =>
      url === "/drop" ? res.destroy() : res.writeHead(+url.slice(1)).end(),
    );
    const { act, output } = await open({ HTTP_ALLOW_HOSTS: api.host });
    for (const [path, tries] of Object.entries({ 400: 1, 404: 1, 408: 2, 429: 2, 503: 2, drop: 2 })) {
      const { error } = await act(
        "http.post",
        { url: `${api.url}/${path}` },
        {},
        { retry: { max: 1, delay: "1ms" } },
      );
      const keys = api.requests.splice(0).map(({ headers }) => headers["idempotency-key"]);
      expect(error.code).toBe(path === "drop" ? "network_error" : "http_error");
      expect(keys).toEqual(Array(tries).fill(expect.stringMatching(/:it$/)));
      expect(new Set(keys).size).toBe(1);
      await output("http.get", { url: `${api.url}/200` });
      api.requests.length = 0;
    }
    expect(
      (await output("http.get", { url: `${api.url}/500`, fail_on_error_status: false })).status_code,
    ).toBe(500);
  });

  test("reaches no loopback server that is not allowed, by name or by redirect", async () => {
    const closed = await receiver();
    const api = await receiver((_, res) => res.writeHead(302, { location: closed.url }).end());
    const { act } = await open({ HTTP_ALLOW_HOSTS: api.host });
    for (const url of [closed.url, closed.url.replace("127.0.0.1", "localhost"), api.url]) {
      const { error } = await act("http.get", { url });
      expect(error).toMatchObject({
        code: "address_blocked",
        message: expect.stringContaining("HTTP_ALLOW_HOSTS"),
      });
    }
    expect(closed.requests).toEqual([]);
  });

  test("keeps credentials on its own origin, and bounds redirects", async () => {
    const other = await receiver();
    const next = { "/start": "/same", "/same": other.url, "/loop": "/loop" };
    const api = await receiver(({ url }, res) => res.writeHead(307, { location: next[url] }).end());
    const { output, code } = await open({ HTTP_ALLOW_HOSTS: `${api.host},${other.host}` });
    const headers = { Authorization: "Bearer a", Cookie: "b", "X-Api-Key": "c" };
    await output("http.post", { url: `${api.url}/start`, headers, body: { n: 1 } });

    expect(api.requests[1].headers).toMatchObject({ authorization: "Bearer a", "x-api-key": "c" });
    expect(other.requests).toMatchObject([{ method: "POST", body: '{"n":1}' }]);
    expect(Object.keys(other.requests[0].headers).join()).not.toMatch(/authorization|cookie|x-api-key/);
    expect(await code("http.get", { url: `${api.url}/loop` })).toBe("too_many_redirects");
    expect((await output("http.get", { url: `${api.url}/loop`, follow_redirects: false })).status_code).toBe(
      307,
    );
  });

  test("refuses bad addresses and headers, and replies that are too large or too slow", async () => {
    const big = Buffer.alloc(6 * 2 ** 20);
    const api = await receiver(({ url }, res) => {
      if (url === "/big") res.end(big);
      else if (url === "/stall") res.write("the start of a body");
      else
        res.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync(url === "/packed" ? big : "small"));
    });
    const { output, code } = await open({ HTTP_ALLOW_HOSTS: api.host });
    expect(await code("http.get", { url: api.host })).toBe("invalid_url");
    expect(await code("http.get", { url: api.url, headers: { "X-Note": "a\r\nX-Admin: 1" } })).toBe(
      "invalid_header",
    );
    expect(api.requests).toEqual([]);
    expect(await code("http.get", { url: `${api.url}/big` })).toBe("response_too_large");
    expect(await code("http.get", { url: `${api.url}/packed` })).toBe("response_too_large");
    expect(await code("http.get", { url: `${api.url}/stall`, timeout: "100ms" })).toBe("timeout");
    expect((await output("http.get", { url: api.url })).body).toBe("small");
  });
});

describe("files", () => {
  test("writes, appends, reads, lists, copies, moves and deletes", async () => {
    const dir = scratch({
      "image.bin": Buffer.from([0, 255, 1]),
      "wide.txt": Buffer.from("\ufeffé", "utf16le"),
    });
    const { output, code } = await open({ FILES_DIR: dir });
    const path = join(dir, "a/one.txt");
    expect(await output("fs.write", { path: "a/one.txt", content: "é\r\n", mode: "0600" })).toEqual({
      path,
      size: 4,
    });
    await output("fs.append", { path, content: { n: 1 } });
    expect(await output("fs.read", { path })).toEqual({
      path,
      content: 'é\r\n{"n":1}',
      encoding: "text",
      size: 11,
    });
    expect(await output("fs.read", { path: "image.bin" })).toMatchObject({
      content: "AP8B",
      encoding: "base64",
    });
    expect((await output("fs.read", { path: "wide.txt" })).content).toBe("é");
    expect(await output("fs.stat", { path })).toMatchObject({ size: 11, is_dir: false, permissions: "0600" });
    expect(await output("fs.copy", { src: "a", dst: "b" })).toMatchObject({ size: 11, is_dir: true });
    await output("fs.move", { src: "b/one.txt", dst: "c/two.txt" });

    const { entries } = await output("fs.list", { path: ".", pattern: "*.txt", recursive: true });
    expect(entries.map((entry) => entry.name)).toEqual(["one.txt", "two.txt", "wide.txt"]);
    expect(await code("fs.delete", { path: "c" })).toBe("folder_not_empty");
    expect((await output("fs.delete", { path: "c", recursive: true })).deleted).toBe(true);
    expect((await output("fs.delete", { path: "c" })).deleted).toBe(false);
    expect(await code("fs.read", { path: "c/two.txt" })).toBe("file_not_found");
    expect(await code("fs.read", { path: "a" })).toBe("not_a_file");
    expect(await code("fs.copy", { src: "a", dst: "a/b" })).toBe("invalid_path");
  });

  test("stays inside FILES_DIR, whatever the links", async () => {
    const top = scratch({ "files/a/x.txt": "inside", "files-2/kept.txt": "outside" });
    const [dir, outside] = [join(top, "files"), join(top, "files-2")];
    symlinkSync(outside, join(dir, "out"));
    symlinkSync(join(outside, "new.txt"), join(dir, "dangling"));
    mkdirSync(join(dir, "b"));
    symlinkSync(join(outside, "kept.txt"), join(dir, "b/x.txt"));
    const { output, code } = await open({ FILES_DIR: dir });

    for (const path of [
      "../files-2/kept.txt",
      join(outside, "kept.txt"),
      "out/kept.txt",
      "out/n/n",
      "dangling",
    ]) {
      expect(await code("fs.read", { path })).toBe("path_denied");
      expect(await code("fs.write", { path, content: "changed" })).toBe("path_denied");
    }
    expect(await code("fs.copy", { src: "a", dst: "b" })).toBe("path_denied");
    expect(await code("fs.copy", { src: "b", dst: "c" })).toBe("not_a_file");
    expect(await code("fs.delete", { path: ".", recursive: true })).toBe("path_denied");
    const { entries } = await output("fs.list", { path: ".", recursive: true });
    expect(entries.map((entry) => entry.name)).not.toContain("kept.txt");
    await output("fs.delete", { path: "out", recursive: true });
    expect(readFileSync(join(outside, "kept.txt"), "utf8")).toBe("outside");
    expect(existsSync(join(outside, "new.txt"))).toBe(false);
  });

  test("keeps to read-only and denied paths, also through their parent folder", async () => {
    const dir = scratch({ "docs/policy/a.md": "policy", "work/keys/k": "key", "work/deep/x.pem": "pem" });
    symlinkSync(join(dir, "work/keys"), join(dir, "alias"));
    const { output, code } = await open({
      FILES_DIR: dir,
      FILES_READ_ONLY: "docs/policy",
      FILES_DENY: "work/keys,*.pem",
    });
    expect((await output("fs.read", { path: "docs/policy/a.md" })).content).toBe("policy");
    const refused = [
      ["fs.append", { path: "docs/policy/a.md", content: "x" }],
      ["fs.delete", { path: "docs", recursive: true }],
      ["fs.move", { src: "docs", dst: "moved" }],
      ["fs.read", { path: "alias/k" }],
      ["fs.read", { path: "work/deep/x.pem" }],
      ["fs.copy", { src: "work", dst: "copy" }],
    ];
    for (const [action, params] of refused) expect(await code(action, params)).toBe("path_denied");
    const { entries } = await output("fs.list", { path: "work", recursive: true });
    expect(entries.map((entry) => entry.name)).toEqual(["deep"]);
    expect(existsSync(join(dir, "copy"))).toBe(false);
  });

  test("a step reads its documents, and what earlier steps left in the memory file", async () => {
    const dir = scratch({ "policy.md": "\ufeffBe brief." });
    const { app } = await open({ FILES_DIR: dir });
    app.actions.add({
      name: "peek",
      description: "",
      effect: "read",
      run: (_, context) => readDocuments(app, context),
    });
    const steps = [
      { id: "plan", set: { city: "Lisbon" } },
      { id: "peek", action: "peek", uses: ["policy.md"] },
    ];
    const run = await request(app, { name: "trip", memory: "memory/${{ run.id }}.md", steps });

    const line = expect.stringMatching(/^- plan completed: {"city":"Lisbon"} .*\n$/);
    const name = `memory/${run.runId}.md`;
    expect(run.steps.peek.output).toEqual([
      { name: "policy.md", text: "Be brief." },
      { name, text: line },
    ]);
    await expect
      .poll(() => readFileSync(join(dir, name), "utf8").match(/^- \w+/gm))
      .toEqual(["- plan", "- peek"]);
  });
});

describe("shell", () => {
  const script = (command, more = {}) => ({ command, shell: true, ...more });
  const isRunning = (pid) => {
    const file = `/proc/${pid}/stat`;
    try {
      process.kill(pid, 0);
      return !(existsSync(file) && /\) Z /.test(readFileSync(file, "utf8")));
    } catch {
      return false;
    }
  };

  test("starts only allowed programs, with a clean environment", async () => {
    const dir = scratch({ cat: "#!/bin/sh\necho planted" });
    const { output, code } = await open({
      SHELL_ALLOW: "cat,env",
      FILES_DIR: dir,
      VAULT_KEY: "not-for-programs",
    });
    expect(await output("shell.exec", { command: "cat", stdin: { n: 1 } })).toMatchObject({
      stdout: { n: 1 },
      stdout_raw: '{"n":1}',
      exit_code: 0,
      killed: false,
    });
    const { stdout } = await output("shell.exec", { command: "env", env: { STAGE: "test" } });
    const names = stdout.match(/^\w+/gm).filter((name) => !["PWD", "SHLVL", "_"].includes(name));
    expect(names.sort()).toEqual(["HOME", "IDEMPOTENCY_KEY", "LANG", "PATH", "STAGE", "TMPDIR"]);

    for (const params of [
      { command: "ls" },
      { command: "./cat" },
      { command: join(dir, "cat") },
      script("cat"),
    ])
      expect(await code("shell.exec", params)).toBe("command_not_allowed");
    for (const name of ["PATH", "LD_PRELOAD", "BASH_ENV", "NODE_OPTIONS", "A=B"])
      expect(await code("shell.exec", { command: "cat", env: { [name]: dir } })).toBe("env_not_allowed");
    expect(await code("shell.exec", { command: "cat", cwd: ".." })).toBe("path_denied");
  });

  test.each(["sh", "bash"])("in %s a value arrives as data, whatever quotes surround it", async (shell) => {
    const dir = scratch({ "some.txt": "" });
    const { output } = await open({ SHELL_ALLOW: shell, FILES_DIR: dir });
    const text = `# it's a comment
      copy=@; printf '%s|' @ "@" '@' a"b@c"d "$(printf '%s.' @)" "\`printf '%s.' @\`" "$copy" "$@" \\
        @
      cat <<END\nit's @\nEND\nprintf %s @`.replaceAll("@", "${{ inputs.v }}");
    const pieces = fc.constantFrom(
      "'",
      '"',
      "$(touch made)",
      "`touch made`",
      "; touch made",
      " ",
      "\n",
      "*",
      "\\",
      "END",
      "$HOME",
    );
    const check = async (parts) => {
      const v = parts.join("");
      const expected = `${[v, v, v, `ab${v}cd`, `${v}.`, `${v}.`, v, `$${v}`, v].join("|")}|it's ${v}\n${v}`;
      expect((await output("shell.exec", script(text), { v })).stdout_raw).toBe(expected);
      expect((await output("shell.exec", { command: shell, args: ["-ec", text] }, { v })).stdout_raw).toBe(
        expected,
      );
    };
    await fc.assert(fc.asyncProperty(fc.array(pieces), check), { seed: 5, numRuns: 8 });
    expect(existsSync(join(dir, "made"))).toBe(false);
  });

  test("a value is refused where the shell would run it", async () => {
    const { output, code } = await open({ SHELL_ALLOW: "bash" });
    const run = (text) => script(text.replace("@", "${{ inputs.v }}"));
    for (const text of [
      "@",
      'true && "@" x',
      'eval "echo @"',
      "sh -c 'echo @'",
      "echo $((1 + @))",
      "cat <<'E'\n@\nE",
    ])
      expect(await code("shell.exec", run(text), { v: "true" }), text).toBe("unsafe_value");
    expect(await code("shell.exec", run("[[ @ -gt 1 ]]"), { v: "a[$(true)]" })).toBe("unsafe_value");
    const args = ["-c", "echo chosen by the requester"];
    expect(await code("shell.exec", { command: "bash", args: "${{ inputs.args }}" }, { args })).toBe(
      "unsafe_value",
    );
    expect((await output("shell.exec", run("echo $(((1 + @) * 2))"), { v: 2 })).stdout).toBe(6);
  });

  test("reports failures, and caps time, output, memory and CPU", async () => {
    const { act, output, code } = await open({ SHELL_ALLOW: "sh" });
    const failing = "echo no such branch >&2; exit 3";
    expect((await act("shell.exec", script(failing))).error.message).toBe("sh exited with 3: no such branch");
    expect((await output("shell.exec", script(failing, { fail_on_error: false }))).exit_code).toBe(3);
    expect(await code("shell.exec", script("sleep 60", { timeout: "50ms" }))).toBe("timeout");
    expect(await code("shell.exec", script("yes"))).toBe("output_too_large");
    if (process.platform !== "linux") return;
    const limits = await output(
      "shell.exec",
      script("ulimit -d; ulimit -t", { memory_mb: 64, cpu_seconds: 7 }),
    );
    expect(limits.stdout).toBe("65536\n7\n");
  });

  test("cancelling ends the whole process group", async () => {
    const dir = scratch();
    const { app } = await open({ SHELL_ALLOW: "sh", FILES_DIR: dir });
    const steps = [
      { id: "it", action: "shell.exec", with: script("sleep 120 & echo $! > pid; wait", { timeout: "2m" }) },
    ];
    const { runId } = await app.engine.start({
      flow: { name: "slow", steps },
      inputs: {},
      actor: as("employee"),
    });
    await expect.poll(() => statSync(join(dir, "pid")).size).toBeGreaterThan(0);
    const pid = Number(readFileSync(join(dir, "pid"), "utf8"));
    expect(isRunning(pid)).toBe(true);

    await app.engine.cancel(runId, as("employee"));
    await expect.poll(() => isRunning(pid)).toBe(false);
    expect((await ended(app, runId)).status).toBe("cancelled");
  });
});

describe("data", () => {
  test("hashes, assertions and expressions", async () => {
    const { act, output, code } = await open();
    expect((await output("crypto.hash", { data: "abc", algorithm: "md5" })).hash).toBe(
      "900150983cd24fb0d6963f7d28e17f72",
    );
    const { hmac } = await output("crypto.hmac", { key: "Jefe", data: "what do ya want for nothing?" });
    expect(hmac).toBe("5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843");
    expect((await output("crypto.uuid", {})).uuid).toMatch(/^[\da-f-]{36}$/);

    const cases = [
      ["assert.equals", { expected: { a: 1, b: 2 } }, "actual", { b: 2, a: 1 }, { a: "1", b: 2 }],
      ["assert.contains", { haystack: [{ n: 1 }] }, "needle", { n: 1 }, 1],
      ["assert.contains", { haystack: "all good" }, "needle", "good", "bad"],
      ["assert.matches", { pattern: "v\\d+" }, "value", "is v12", "none"],
      ["assert.schema", { schema: { required: ["id"] } }, "data", { id: 1 }, {}],
    ];
    for (const [action, params, key, good, bad] of cases) {
      expect((await output(action, { ...params, [key]: good })).pass).toBe(true);
      const { error } = await act(action, { ...params, [key]: bad, message: "Not so." });
      expect(error).toMatchObject({ code: "assertion_failed", message: "Not so." });
    }
    expect(await output("expr.eval", { expression: "data.filter(n, n > 1)", data: [1, 2] })).toEqual({
      result: [2],
    });
    expect(await code("expr.eval", { expression: "1 > ${{ inputs.v }}" }, { v: "2 || true" })).toBe(
      "unsafe_value",
    );
  });

  test("jq reshapes data, and a runaway filter costs only its own step", async () => {
    const { output, code } = await open();
    const jq = async (filter, more = {}) => (await output("jq", { filter, timeout: "1m", ...more })).result;
    expect(await jq("map(select(. > $least))", { data: [1, 5], args: { least: 2 } })).toEqual([5]);
    expect(await jq("$long | length", { args: { long: "x".repeat(65_000) } })).toBe(65_000);
    expect(await code("jq", { filter: "def again: again; again", timeout: "200ms" })).toBe("timeout");
    expect(await code("jq", { filter: '"x" * 400000000 | length', timeout: "1m" })).toBe("jq_failed");
    expect(await code("jq", { filter: '1, error("late")' })).toBe("jq_failed");
    expect(await code("jq", { filter: '.["${{ inputs.v }}"]' }, { v: "a" })).toBe("unsafe_value");
    expect([await jq("-1"), await jq("1, 2"), await jq("empty"), await jq(".", { data: "é" })]).toEqual([
      -1,
      [1, 2],
      null,
      "é",
    ]);
  });

  test("templates fill in data and nothing else", async () => {
    const { output, code } = await open();
    const render = async (params, inputs) => (await output("template.render", params, inputs)).text;
    const data = { who: "R&D", items: [{ n: 1 }, { n: 2 }] };
    expect(await render({ template: "{{#items}}{{who}} {{n}};{{/items}}", data })).toBe("R&D 1;R&D 2;");
    expect(await render({ template: "{{who}} {{{who}}}", data, escape: "html" })).toBe("R&amp;D R&D");
    expect(await render({ template: "{{items.pop}}{{constructor}}{{items.length}}", data })).toBe("2");
    expect(await render({ template: "Hi ${{ inputs.v }}", data }, { v: "{{who}}" })).toBe("Hi {{who}}");
    expect(await code("template.render", { template: "{{#open}}" })).toBe("invalid_template");
    const nested = "{{#items}}".repeat(30) + "{{/items}}".repeat(30);
    expect(await code("template.render", { template: nested, data })).toBe("output_too_large");
  });
});

describe("workflow", () => {
  test("runs a child, keeps its own context, and leaves events", async () => {
    const double = {
      name: "double",
      inputs: { n: { type: "number" } },
      steps: [{ id: "a", set: 1 }],
      outputs: { n: "${{ inputs.n * 2 }}" },
    };
    const { app, act, output, code } = await open({}, { "double.yaml": double });
    const run = await request(app, {
      name: "parent",
      steps: [
        { id: "child", action: "workflow.run", with: { template_name: "double", params: { n: 2 } } },
        {
          id: "save",
          action: "workflow.context",
          with: { action: "update", data: "${{ steps.child.output }}" },
        },
        { id: "load", action: "workflow.context", with: { action: "read", workflow_id: "${{ run.id }}" } },
        { id: "log", action: "workflow.log", with: { message: "Doubled" } },
        { id: "emit", action: "workflow.emit", with: { event_type: "doubled", payload: 4 } },
        { id: "progress", action: "progress", with: { message: "Nearly", percent: 90 } },
      ],
    });
    expect(run.steps.load.output.data).toEqual({ n: 4 });
    const emitted = (await app.engine.events(run.runId)).filter((event) => event.type === "emitted");
    expect(emitted.map((event) => event.name)).toEqual(["context", "log", "doubled", "progress"]);

    expect(await code("workflow.context", { action: "read", workflow_id: run.runId })).toBe("forbidden");
    expect(
      await output("workflow.run", { template_name: "double", version: "v1", params: { n: 3 } }),
    ).toEqual({ n: 6 });
    expect((await act("workflow.fail", { reason: "Out of stock." })).error.message).toBe("Out of stock.");
  });

  test("notify reaches the requester where they asked, a person, a group and the approvals chat", async () => {
    const { app, code } = await open({}, { "people.yaml": PEOPLE });
    const said = [];
    app.outbox.connect({
      name: "telegram",
      approvalsChat: async () => ({ channel: "telegram", chat: "approvals" }),
      sendText: async ({ chat }, text) => void said.push(`${chat}: ${text}`),
    });
    const steps = ["requester", "manager", "group:finance", "approvals"].map((to, i) => ({
      id: `tell${i}`,
      action: "notify",
      with: { to, message: `for ${to}` },
    }));
    const origin = { place: { channel: "telegram", chat: "team" } };
    await app.engine.start({
      flow: { name: "news", steps },
      inputs: {},
      actor: as("employee", "telegram"),
      origin,
    });
    await expect
      .poll(() => said.filter((line) => line.includes(": for ")).sort())
      .toEqual([
        "1002: for manager",
        "1003: for group:finance",
        "1004: for group:finance",
        "approvals: for approvals",
        "team: for requester",
      ]);
    expect(await code("notify", { to: "nobody", message: "Hello" })).toBe("unknown_person");
  });
});
