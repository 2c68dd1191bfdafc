import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { drawFlow } from "../../src/flow/diagram/index.js";
import { sha256 } from "../../src/json.js";
import { mcpTools } from "../fakes/mcp-tools.js";
import { as, ROOT, scratch, writeFiles } from "../support/app.js";
import { imported, meeting, office } from "./support.js";

// Other projects' own workflow files, unchanged. They are not part of this repository.
const CORPUS = process.env.CORPUS_DIR ?? join(ROOT, "../shared/corpus");
const present = existsSync(CORPUS);
if (!present) console.warn(`Skipping the importers' corpus: ${CORPUS} is not there.`);

const textOf = (path) => readFileSync(join(CORPUS, path), "utf8");
const namesIn = (format) => readdirSync(join(CORPUS, format)).filter((name) => name !== "LICENSE");
const filesOf = (format, names = namesIn(format)) =>
  Object.fromEntries(names.map((name) => [name, textOf(`${format}/${name}`)]));
const opcode = (names, env = {}) =>
  office(
    filesOf(
      "opcode",
      names.split(" ").map((name) => `${name}.json`),
    ),
    env,
  );
const prints = (json) => `echo '${JSON.stringify(json)}'`;
const sorted = (sent) => sent.toSorted((a, b) => String(a).localeCompare(String(b)));
const UUID = /^[\da-f-]{36}$/;

/** The run waits at this question, with these choices. */
async function asks(desk, run, id, choices = undefined) {
  expect(run.status).toBe("waiting");
  expect((await desk.step(run, id)).ticketId).toBe(run.ticketId);
  const ticket = await desk.ticket(run);
  expect(ticket.choices?.map((choice) => choice.id).join(" ")).toBe(choices);
  return ticket;
}

/** Nobody answers, and the run completes on the fallback. */
async function fallsBack(desk, run, id, answer) {
  const done = await desk.silence(run);
  expect([done.status, (await desk.step(done, id)).output.answer]).toEqual(["completed", answer]);
  return done;
}

async function completes(desk, flow, inputs = {}) {
  const run = await desk.start(flow, inputs);
  expect([run.status, run.error]).toEqual(["completed", null]);
  return run;
}

describe.runIf(present)("the corpus", () => {
  test("every file imports, prints as YAML that reads back, and can be drawn", async () => {
    const warned = {};
    for (const format of ["opcode", "workflow-engine", "agentgovernor"]) {
      for (const name of namesIn(format)) {
        const { flow, warnings, ...read } = imported(textOf(`${format}/${name}`));
        expect(read.format).toBe(format);
        expect((await drawFlow(flow, { format: "ascii" })).body).toContain(flow.steps.at(-1).id);
        for (const code of new Set(warnings.map((warning) => warning.code)))
          warned[code] = [...(warned[code] ?? []), flow.name];
      }
    }
    expect(warned.rejection_stops).toEqual([
      "approval_chain",
      "content_pipeline",
      "deploy_gate",
      "multi_agent_review",
      "expense_approval",
    ]);
    expect(warned.approves_on_silence).toEqual(["content_summarizer"]);
    expect(warned.path_mended).toContain("multi_agent_review");
  });

  test("OPCODE: a rejection stops the run", async () => {
    const desk = await opcode("approval-chain content-pipeline deploy-gate");
    const laptop = { request_id: "R-1", request_summary: "Laptop" };
    let run = await desk.start("approval_chain", laptop);
    expect((await asks(desk, run, "reviewer1", "approve reject")).values).toEqual(laptop);
    run = await desk.answer(run, "approve");
    await asks(desk, run, "reviewer2", "approve reject");
    run = await desk.answer(run, "approve");
    expect([run.status, await desk.logs(run)]).toEqual([
      "completed",
      ["Request R-1 reviewed by both reviewers"],
    ]);
    for (const [ending, refuse] of Object.entries({
      rejected: (open) => desk.answer(open, "reject"),
      expired: desk.silence,
    })) {
      run = await refuse(await desk.start("approval_chain", laptop));
      expect([run.status, run.steps.reviewer2.status, await desk.logs(run)]).toEqual([ending, "skipped", []]);
    }

    const draft = {
      content: "C",
      author: "A",
      publish_api_url: "x",
      slack_webhook_url: "x",
      email_api_url: "x",
    };
    run = await desk.start("content_pipeline", draft);
    await asks(desk, run, "review-content", "publish revise reject");
    expect(run.steps["generate-id"].output.uuid).toMatch(UUID);
    expect(await desk.logs(await desk.answer(run, "publish"))).toEqual(["Content review complete"]);
    run = await desk.answer(await desk.start("content_pipeline", draft), "reject");
    expect([run.status, await desk.logs(run)]).toEqual(["rejected", []]);

    const deploy = { ...desk.urls("deploy_webhook_url"), deploy_environment: "staging" };
    desk.write({ "scripts/run-tests.sh": "exit 0" });
    run = await desk.answer(await desk.start("deploy_gate", deploy), "reject");
    expect([run.status, desk.sent()]).toEqual(["rejected", []]);
    run = await desk.start("deploy_gate", deploy);
    await asks(desk, run, "approve-deploy", "approve reject");
    expect((await desk.answer(run, "approve")).status).toBe("completed");
    expect(desk.sent()).toEqual([
      ["/deploy_webhook_url", { action: "deploy", environment: "staging", tests_passed: true }],
    ]);
    desk.write({ "scripts/run-tests.sh": "exit 1" });
    run = await desk.start("deploy_gate", deploy);
    await asks(desk, run, "approve-deploy", "approve reject");
    expect(await desk.logs(run)).toEqual(["Tests failed, deployment blocked"]);
  });

  test("OPCODE: conditions choose a branch", async () => {
    const desk = await opcode(
      "alert-pipeline auto-responder error-aggregator etl-with-validation knowledge-base-updater",
    );
    const alert = {
      title: "T",
      message: "M",
      ...desk.urls("slack_dm_url", "slack_channel_url", "email_api_url"),
    };
    let run = await completes(desk, "alert_pipeline", { ...alert, severity: "info" });
    expect([await desk.logs(run), desk.sent()]).toEqual([["[INFO] T: M"], []]);
    await completes(desk, "alert_pipeline", { ...alert, severity: "warning" });
    expect(desk.sent()).toEqual([["/slack_channel_url", { text: "[WARNING] T: M" }]]);
    desk.replies["/slack_dm_url"] = desk.replies["/email_api_url"] = meeting(2);
    run = await completes(desk, "alert_pipeline", { ...alert, severity: "critical" });
    expect(sorted(desk.sent())).toEqual([
      ["/email_api_url", { subject: "[CRITICAL] T", body: "M", priority: "high" }],
      ["/slack_dm_url", { text: "[CRITICAL] T: M" }],
    ]);
    expect(await desk.emitted(run)).toMatchObject([{ name: "critical_alert", data: { title: "T" } }]);

    const question = {
      faq_keywords: ["password"],
      sender_id: "S",
      template_response: "R",
      ...desk.urls("respond_api_url"),
    };
    await completes(desk, "auto_responder", { ...question, message: "reset my password" });
    expect(desk.sent()).toEqual([
      [
        "/respond_api_url",
        { sender_id: "S", response: "R", type: "faq", tracking_hash: sha256("reset my password") },
      ],
    ]);
    run = await desk.start("auto_responder", { ...question, message: "hello" });
    await asks(desk, run, "draft-response");
    expect([(await desk.answer(run, "Hello to you")).status, desk.sent()]).toEqual(["completed", []]);
    run = await desk.silence(await desk.start("auto_responder", { ...question, message: "hello" }));
    expect([run.status, run.error.code]).toEqual(["failed", "timeout"]);

    const errors = desk.urls("error_logs_url", "ticket_api_url");
    run = await desk.start("error_aggregator", errors);
    await asks(desk, run, "triage-decision", "investigate defer ignore");
    expect([(await desk.answer(run, "defer")).status, desk.sent()]).toEqual([
      "completed",
      ["GET /error_logs_url"],
    ]);
    await fallsBack(desk, await desk.start("error_aggregator", errors), "triage-decision", "investigate");
    expect(desk.sent()).toMatchObject([
      "GET /error_logs_url",
      ["/ticket_api_url", { title: "Error investigation required" }],
    ]);
    desk.replies["/error_logs_url"] = [404];
    run = await completes(desk, "error_aggregator", errors);
    expect([(await desk.logs(run)).at(-1), desk.sent()]).toEqual([
      "No new errors detected in this cycle",
      ["GET /error_logs_url"],
    ]);

    const base = { ...desk.urls("source_url"), kb_path: "kb.txt" };
    run = await completes(desk, "knowledge_base_updater", { ...base, last_hash: sha256("200 OK") });
    expect([await desk.logs(run), existsSync(join(desk.dir, "kb.txt"))]).toEqual([
      ["Content hash unchanged — no update needed"],
      false,
    ]);
    run = await desk.start("knowledge_base_updater", { ...base, last_hash: "old" });
    await asks(desk, run, "review-relevance", "relevant not-relevant");
    await fallsBack(desk, run, "review-relevance", "not-relevant");
    expect(desk.read("kb.txt")).toBe("Updated from source");
    desk.sent();

    const etl = desk.urls("source_url", "destination_url");
    await completes(desk, "etl_with_validation", etl);
    expect(desk.sent()).toEqual([
      "GET /source_url",
      ["/destination_url", { source: etl.source_url, status: "extracted" }],
    ]);
    desk.replies["/source_url"] = [500];
    run = await completes(desk, "etl_with_validation", etl);
    expect([run.steps["check-status"].output.case, desk.sent()]).toEqual(["default", ["GET /source_url"]]);
  });

  test("OPCODE: loops, parallel steps and ignored errors", async () => {
    const desk = await opcode(
      "digest-builder health-check-sweep social-cross-post task-triage uptime-monitor",
    );
    desk.replies["/down"] = [0];
    const digest = { ...desk.urls("send_api_url"), recipient: "team" };
    const sentDigest = ["/send_api_url", expect.objectContaining({ subject: "Daily Digest" })];
    let run = await completes(desk, "digest_builder", { ...digest, sources: [desk.url("a"), desk.url("b")] });
    expect([run.steps["fetch-sources"].output.iterations, desk.sent()]).toEqual([
      2,
      ["GET /a", "GET /b", sentDigest],
    ]);
    await completes(desk, "digest_builder", { ...digest, sources: [desk.url("down"), desk.url("b")] });
    expect(desk.sent()).toEqual(["GET /down", "GET /down", "GET /down", "GET /b", sentDigest]);

    const together = meeting(3);
    for (const name of ["a", "b", "c"]) desk.replies[`/endpoint_${name}`] = together;
    run = await completes(desk, "health_check_sweep", desk.urls("endpoint_a", "endpoint_b", "endpoint_c"));
    expect(run.steps["validate-services"].output.results.map(({ hash }) => hash)).toEqual(
      ["api", "db", "cache"].map(sha256),
    );
    expect(sorted(desk.sent())).toEqual(["GET /endpoint_a", "GET /endpoint_b", "GET /endpoint_c"]);
    await completes(desk, "health_check_sweep", {
      ...desk.urls("endpoint_a", "endpoint_b"),
      endpoint_c: desk.url("down"),
    });
    desk.sent();

    const endpoints = ["down", "a"].map((name) => ({ name, url: desk.url(name) }));
    run = await completes(desk, "uptime_monitor", { endpoints, ...desk.urls("alert_webhook_url") });
    expect(await desk.logs(run)).toEqual(["Checked endpoint", "Checked endpoint"]);
    expect(desk.sent()).toEqual([
      "GET /down",
      "GET /a",
      ["/alert_webhook_url", { message: "Uptime monitor cycle complete" }],
    ]);

    const post = {
      content: 'A "quoted"\nline',
      title: "T",
      ...desk.urls("twitter_api_url", "linkedin_api_url", "blog_api_url"),
    };
    await completes(desk, "social_cross_post", post);
    expect(sorted(desk.sent())).toEqual([
      ["/blog_api_url", { title: "T", content: post.content, status: "published" }],
      ["/linkedin_api_url", { title: "T", text: post.content }],
      ["/twitter_api_url", { status: post.content }],
    ]);
    run = await completes(desk, "social_cross_post", { ...post, blog_api_url: desk.url("down") });
    expect(await desk.logs(run)).toEqual([expect.stringContaining("Cross-post complete")]);

    desk.replies["/tickets_url"] = [200, [{ id: 1 }, { id: 2 }]];
    run = await desk.start("task_triage", desk.urls("tickets_url", "update_url"));
    const priorities = "p0-critical p1-high p2-medium p3-low";
    expect((await asks(desk, run, "prioritize", priorities)).values).toEqual({ ticket: { id: 1 } });
    run = await desk.answer(run, "p1-high");
    expect((await asks(desk, run, "prioritize", priorities)).values).toEqual({ ticket: { id: 2 } });
    expect(await desk.logs(await fallsBack(desk, run, "prioritize", "p2-medium"))).toHaveLength(1);
  });

  test("OPCODE: requests and files", async () => {
    const desk = await opcode(
      "image-processing invoice-generator lead-enrichment meeting-prep-brief report-generator secret-rotation webhook-handler",
    );
    desk.write({ "in.png": "12345" });
    await completes(desk, "image_processing", {
      source_path: "in.png",
      output_path: "out.png",
      ...desk.urls("cdn_upload_url"),
    });
    const source_hash = sha256(realpathSync(join(desk.dir, "in.png")));
    expect([desk.read("out.png"), desk.sent()]).toMatchObject([
      "12345",
      [["/cdn_upload_url", { original_size: "5", source_hash }]],
    ]);

    const order = { order_id: "O-1", output_path: "invoice.txt", recipient_email: "a@example.com" };
    let run = await completes(desk, "invoice_generator", {
      ...order,
      ...desk.urls("order_api_url", "email_api_url"),
    });
    expect([desk.requests[0].headers["x-order-id"], desk.read("invoice.txt")]).toEqual(["O-1", "200 OK"]);
    const subject = `Invoice ${run.steps["generate-invoice-id"].output.uuid}`;
    expect(desk.sent()).toMatchObject(["GET /order_api_url", ["/email_api_url", { subject }]]);

    await completes(desk, "lead_enrichment", {
      lead_email: "a@example.com",
      ...desk.urls("company_lookup_url", "social_lookup_url", "crm_url"),
    });
    expect(sorted(desk.sent())).toEqual([
      ["/crm_url", { email: "a@example.com", company_status: "200", social_status: "200" }],
      "GET /company_lookup_url?email=a%40example.com",
      "GET /social_lookup_url?email=a%40example.com",
    ]);

    await completes(desk, "meeting_prep_brief", {
      output_path: "brief.txt",
      ...desk.urls("calendar_url", "documents_url", "notes_url"),
    });
    expect([desk.read("brief.txt"), desk.sent().length]).toEqual([
      "Meeting prep briefing compiled successfully",
      3,
    ]);

    await completes(desk, "report_generator", {
      report_path: "report.txt",
      ...desk.urls("sales_api_url", "users_api_url", "metrics_api_url", "email_api_url"),
    });
    expect(desk.read("report.txt")).toBe("Report generated successfully");
    expect(desk.sent().slice(3)).toEqual([
      ["/email_api_url", { subject: "Generated Report", report_path: "report.txt" }],
    ]);

    await completes(desk, "webhook_handler", {
      payload: { event: "user.created" },
      ...desk.urls("destination_url"),
    });
    expect(desk.sent()).toEqual([
      ["/destination_url", { event: "user.created", payload_hash: sha256("user.created") }],
    ]);

    const service = { service_name: "billing", ...desk.urls("service_url") };
    run = await completes(desk, "secret_rotation", service);
    expect(desk.sent()).toMatchObject([["/service_url", { new_secret: expect.stringMatching(UUID) }]]);
    expect(await desk.logs(run)).toEqual([
      "Secret rotated and verified",
      "Secret rotation completed successfully",
    ]);
    desk.replies["/service_url"] = [500];
    run = await desk.start("secret_rotation", service);
    expect(run).toMatchObject({
      status: "failed",
      error: { code: "assertion_failed", step: "verify-update" },
    });
    expect(await desk.logs(run)).toEqual(["Secret rotation FAILED"]);
  });

  test("OPCODE: decisions and waits", async () => {
    const desk = await opcode("content-summarizer free-form-decision onboarding-drip");
    let run = await desk.start("content_summarizer", { url: desk.url("page"), output_path: "summary.txt" });
    await asks(desk, run, "review-quality", "approve revise");
    expect(desk.read("summary.txt")).toBe("Summary approved for URL");
    await fallsBack(desk, run, "review-quality", "approve");
    desk.sent();

    run = await desk.start("free_form_decision", desk.urls("data_url", "alert_url"));
    expect((await asks(desk, run, "assess")).values.context_data.body).toEqual({ ok: true });
    run = await fallsBack(desk, run, "assess", "no issues detected");
    expect([await desk.logs(run), desk.sent()]).toEqual([
      ["Assessment completed for data source"],
      ["GET /data_url"],
    ]);

    run = await desk.start("onboarding_drip", {
      user_email: "a@example.com",
      user_name: "New hire",
      ...desk.urls("email_api_url"),
    });
    await asks(desk, run, "engagement-decision", "send-advanced pause-drip mark-complete");
    expect(desk.sent().map(([, body]) => body.template)).toEqual(["welcome", "tips"]);
    const waits = desk.app.flows.require("onboarding_drip").steps.flatMap(({ wait }) => wait ?? []);
    expect(waits).toEqual(["1s", "2s", "3s"]);
    await fallsBack(desk, run, "engagement-decision", "pause-drip");

    // The file publishes to a fixed outside address, so only a copy that points at the mock is ever loaded.
    const copy = textOf("opcode/multi-agent-review.json").replace(
      "https://api.example.com/publish",
      desk.url("publish"),
    );
    expect(copy).not.toContain("api.example.com");
    await desk.app.flows.define(copy, as("cfo"));
    const kept = [{ score: 0.9 }, { score: 0.85 }];
    desk.replies["/data_url"] = [200, { items: [kept[0], { score: 0.5 }, kept[1]] }];
    const review = () => desk.start("multi_agent_review", { ...desk.urls("data_url"), threshold: 0.8 });
    run = await review();
    expect((await asks(desk, run, "review-gate", "approve reject")).values.filtered_results).toEqual(kept);
    run = await desk.answer(run, "approve");
    expect([await desk.logs(run), desk.sent()]).toEqual([
      ["Review completed. Decision: approve"],
      ["GET /data_url", ["/publish", kept]],
    ]);
    expect([(await desk.answer(await review(), "reject")).status, desk.sent()]).toEqual([
      "rejected",
      ["GET /data_url"],
    ]);
  });

  test("OPCODE: scripts", async () => {
    const bin = scratch();
    writeFiles(bin, { go: "#!/bin/sh\ntest ! -e broken" });
    execFileSync("chmod", ["+x", join(bin, "go")]);
    const python = execFileSync("python3", ["-c", "import sys; print(sys.executable)"]).toString().trim();
    execFileSync("ln", ["-s", python, join(bin, "python3")]);
    const desk = await opcode(
      "backup-verification csv-to-api dependency-audit git-branch-cleanup onboarding-checklist repo-health-check",
      {
        SHELL_ALLOW: `bash,git,${bin}/python3,${bin}/go`,
      },
    );
    const backup = (found) => {
      desk.write({
        "scripts/check_backup.sh": prints({ exists: true, age_hours: 2, size_mb: 1, path: "b", ...found }),
      });
      return desk.start("backup_verification", { backup_dir: "backups", max_age_hours: 24 });
    };
    expect(await desk.logs(await backup({}))).toEqual(["Backup is fresh and valid"]);
    expect(await desk.logs(await backup({ exists: false }))).toEqual([
      "No backup found in the specified directory",
    ]);
    let run = await backup({ age_hours: 48 });
    expect((await asks(desk, run, "stale-decision", "run-backup investigate")).values).toMatchObject({
      age_hours: 48,
      backup_path: "b",
    });
    await fallsBack(desk, run, "stale-decision", "investigate");

    desk.write({ "scripts/parse_csv.py": `print('{"count": 2}')` });
    await completes(desk, "csv_to_api", { csv_path: "rows.csv", ...desk.urls("api_url") });
    expect(desk.sent()).toEqual([["/api_url", { row_count: "2" }]]);

    for (const vulnerabilities_found of [true, false]) {
      desk.write({
        "scripts/scan.sh": prints({ vulnerabilities_found, critical: 1, high: 0, medium: 0, packages: [] }),
      });
      run = await desk.start("dependency_audit", desk.urls("notification_url"));
      expect((await asks(desk, run, "triage", "patch_now defer")).values.critical_count).toBe(1);
      expect(await desk.logs(await fallsBack(desk, run, "triage", "patch_now"))).toHaveLength(
        vulnerabilities_found ? 0 : 1,
      );
      expect(desk.sent()).toEqual([
        ["/notification_url", { alert: "dependency-vulnerabilities", triage_complete: true }],
      ]);
    }

    // The script is missing: bash exits with 127, which does not fail the step.
    run = await desk.start("onboarding_checklist", { checklist_items: ["a", "b"] });
    const { values } = await asks(desk, run, "review-results", "approve retry-failed block");
    expect(values.verification_results).toMatchObject({
      iterations: 2,
      results: [{ exit_code: 127 }, { exit_code: 127 }],
    });
    await fallsBack(desk, run, "review-results", "block");

    const repo_dir = desk.folder("repo");
    const git = (line) =>
      execFileSync("git", [
        "-C",
        repo_dir,
        "-c",
        "user.name=Test",
        "-c",
        "user.email=test@example.com",
        ...line.split(" "),
      ]).toString();
    for (const line of [
      "init -q -b main",
      "commit -q --allow-empty -m first",
      "branch merged",
      "branch develop",
    ])
      git(line);
    await completes(desk, "git_branch_cleanup", { repo_dir });
    expect(git("branch --format=%(refname:short)")).toBe("develop\nmain\n");

    expect(await desk.logs(await completes(desk, "repo_health_check", { repo_dir }))).toEqual([
      expect.stringContaining("check passed"),
    ]);
    desk.write({ broken: "" });
    run = await desk.start("repo_health_check", { repo_dir });
    expect((await asks(desk, run, "issue-decision", "investigate defer ignore")).values).toMatchObject({
      git_status_exit: 0,
      test_exit: 1,
    });
    await fallsBack(desk, run, "issue-decision", "investigate");
  });

  test("workflow-engine: the expense example, down each path", async () => {
    const desk = await office(filesOf("workflow-engine"));
    const submitted = async (context) => desk.answer(await desk.start("expense_approval", context), {});
    const checked = async (context, payload = {}) =>
      desk.answer(await desk.decide(await submitted(context), "lead", "approve"), payload);
    expect(await checked({ amount: 1000 })).toMatchObject({
      status: "completed",
      outputs: { end: "auto_approved" },
    });

    const waiting = await submitted({ amount: 10 });
    await expect(desk.decide(waiting, "employee", "approve")).rejects.toMatchObject({ status: 403 });
    expect(await desk.decide(waiting, "lead", "reject")).toMatchObject({
      status: "rejected",
      steps: { auto_approved: { status: "skipped" } },
    });

    const decided = async (payload) => {
      // An amount that has been approved cannot be lowered to get round the second review.
      const run = await checked({ amount: 5000 }, { amount: 1 });
      expect(run.steps.vp_review.status).toBe("waiting");
      return desk.answer(await desk.decide(run, "lead", "approve"), payload);
    };
    expect((await decided({ vp_approved: true })).outputs).toEqual({
      end: "approved",
      context: { amount: 5000, vp_approved: true },
    });
    expect(await decided({ vp_approved: false })).toMatchObject({
      status: "completed",
      outputs: { end: "rejected" },
    });
    expect((await decided({})).error.message).toBe(
      'No transition from "check_vp_decision" holds. They read: vp_approved.',
    );
    expect((await checked({})).error).toMatchObject({ code: "expression_failed", step: "check_amount" });
  });

  test("AgentGovernor: each file calls its tools once, in order", async () => {
    const text = z.string();
    const files = new Map();
    let together = meeting(1);
    const says = (reply) => (args) => together().then(() => reply(args));
    const servers = await mcpTools({
      filesystem: {
        create_directory: [{ path: text }, ({ path }) => `made ${path}`],
        write_file: [
          { path: text, content: text },
          ({ path, content }) => files.set(path, content) && `wrote ${path}`,
        ],
        list_directory: [
          { path: text },
          ({ path }) =>
            [...files.keys()]
              .filter((name) => name.startsWith(`${path}/`))
              .sort()
              .join(),
        ],
      },
      terminal: {
        run_command: [
          { command: text, directory: text.optional(), timeout: z.int().optional() },
          ({ command }) => `ran ${command}`,
        ],
      },
      memory: {
        create_entities: [
          { entities: z.array(z.object({ name: text, entityType: text, observations: z.array(text) })) },
          () => "created",
        ],
        create_relations: [
          { relations: z.array(z.object({ from: text, to: text, relationType: text })) },
          () => "related",
        ],
        search_nodes: [{ query: text }, says(({ query }) => `found ${query}`)],
        visualize_graph: [{}, says(() => "a graph")],
      },
      context7: {
        "resolve-library-id": [{ libraryName: text }, says(({ libraryName }) => `/lib/${libraryName}`)],
        "get-library-docs": [
          { context7CompatibleLibraryID: text, topic: text },
          (args) => `${args.topic} of ${args.context7CompatibleLibraryID}`,
        ],
      },
      "modelcontextprotocol-python-sdk": {
        "folder-tree-structure": [{ path: text }, says(() => "a tree")],
        "get-code": [{ name: text, path: text }, says(() => "some code")],
        "find-direct-connections": [{ name: text, path: text }, says(() => "connections")],
      },
    });
    const desk = await office({ ...filesOf("agentgovernor"), "mcp.yaml": servers.file });
    expect(desk.app.flows.problems().filter(({ severity }) => severity === "error")).toEqual([]);
    const play = async (flow, overlapping = 1) => {
      files.clear();
      together = meeting(overlapping);
      const logs = await desk.logs(await completes(desk, flow));
      const calls = servers.calls.splice(0);
      return {
        logs,
        calls,
        tools: calls.map(({ tool }) => tool.split(".")[1]),
        files: Object.fromEntries(files),
      };
    };

    let seen = await play("sample");
    expect(seen.files).toEqual({ "./_wf_out_dag/a.txt": "File A", "./_wf_out_dag/b.txt": "File B" });
    expect(seen.logs).toEqual([
      "Workflow finished.\nEcho output was: ran echo 'Parallel echo says hello-dag-workflow'\nDirectory listing: ./_wf_out_dag/a.txt,./_wf_out_dag/b.txt\n",
    ]);
    expect(seen.calls).toHaveLength(5);

    seen = await play("loop");
    expect(seen.logs[0]).toBe("This is a Linux/macOS environment.");
    expect(Object.entries(seen.files)).toEqual(
      ["a", "b", "c"].map((x) => [`./_test_workflow_5/file_${x}.log`, `This is log file file_${x}.log`]),
    );

    seen = await play("workflow_sample");
    expect(Object.entries(seen.files)).toEqual(
      ["a", "b", "c"].map((x) => [`./_wf_out/${x}.txt`, `This is ${x}.txt — hello-workflow`]),
    );
    expect(seen.calls[1].args).toEqual({ command: "echo hello-workflow", directory: "~", timeout: 30 });

    seen = await play("memory", 2);
    expect(seen.tools.slice(0, 2)).toEqual(["create_entities", "create_relations"]);
    expect(seen.calls[0].args.entities).toHaveLength(2);
    expect(seen.logs[0]).toContain(`found ${seen.calls[1].args.relations[0].from}`);

    expect((await play("context")).calls[1].args).toEqual({
      context7CompatibleLibraryID: "/lib/react",
      topic: "hooks",
    });
    expect((await play("wf_0766a27f03")).files).toEqual({
      "api.md": "api of /lib/model context protocol python client",
    });

    seen = await play("code", 3);
    expect([seen.calls.length, seen.logs]).toEqual([3, [expect.stringContaining("Code analysis complete.")]]);

    seen = await play("master", 3);
    expect(seen.files).toEqual({
      "./_master_workflow_output/react_docs_id.txt": "Docs for react: /lib/react",
    });
    expect([seen.tools.length, seen.tools.at(-1)]).toEqual([7, "run_command"]);
    expect(seen.logs[0]).toContain("- Terminal Output: ran ls -R ./_master_workflow_output");
  });
});
