import { rmSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { auditEntries, verifyAudit } from "../../src/approvals/audit.js";
import { digest } from "../../src/json.js";
import { as, PEOPLE, writeFiles } from "../support/app.js";
import { call, company, gate, HOUR, refusal } from "../support/engine.js";
import { query } from "../support/postgres.js";

const payment = (...gates) => ({
  name: "payment",
  inputs: {
    amount: { type: "number", exclusiveMinimum: 0, format: "money" },
    payee: { type: "string", default: "supplier" },
  },
  steps: [...gates, call("pay", {}, { amount: "${{ inputs.amount }}", asked: "${{ requested.amount }}" })],
});
const finance = (more = {}) => gate("finance", { approvers: "group:finance", quorum: 2, ...more });
const start = (desk, who = "employee") => desk.start({ amount: 200 }, who);
const waitingOn = async (desk, run) => (await desk.ticket(run)).waitingOn;
const awayFor = (desk, person, standIn) =>
  desk.app.approvals.setAway({ standIn, until: desk.clock.now() + HOUR }, as(person));

async function setPeople(desk, people) {
  writeFiles(desk.env.FLOWS_DIR, { "people.yaml": people });
  await desk.app.people.reload();
}

describe("who decides", () => {
  test("only the approver: not the requester, a colleague, an admin, a stranger or the approver's agent", async () => {
    const desk = await company(payment(gate("g")));
    const run = await start(desk);
    const codes = {
      employee: "own_request",
      colleague: "not_eligible",
      cfo: "not_eligible",
      nobody: "unknown_person",
    };
    for (const [who, code] of Object.entries(codes))
      await expect(desk.decide(run, who)).rejects.toEqual(refusal(403, code));
    const agent = { ...as("lead", "mcp"), agent: true };
    await expect(desk.app.approvals.decide(run.ticketId, { decision: "approve" }, agent)).rejects.toEqual(
      refusal(403, "needs_human"),
    );
    expect(desk.calls).toEqual([]);
    const taps = await Promise.allSettled([
      desk.decide(run, "lead"),
      desk.decide(run, "lead"),
      desk.decide(run, "lead", "reject"),
    ]);
    expect(taps.filter((tap) => tap.status === "fulfilled")).toHaveLength(1);
    expect(taps.filter((tap) => tap.reason?.code === "already_settled")).toHaveLength(2);
    expect(desk.calls.length).toBe((await desk.view(run)).status === "completed" ? 1 : 0);
  });

  test("a gate with nobody eligible fails, says why, and can be retried once that is mended", async () => {
    const desk = await company(payment(gate("g")));
    const run = await start(desk, "cfo");
    expect(run.error).toMatchObject({
      code: "nobody_eligible",
      message: expect.stringContaining("cfo has no manager"),
    });
    await setPeople(desk, `${PEOPLE.replace("id: cfo,", "id: cfo, manager: chair,")}- { id: chair }\n`);
    expect(await waitingOn(desk, await desk.signal(run, { type: "retry" }, "cfo"))).toEqual(["chair"]);
  });

  test("a quorum counts distinct people, and the requester is not one of them", async () => {
    const desk = await company(payment(finance({ approvers: ["group:finance", "cfo"] })));
    const run = await desk.decide(await start(desk), "cfo");
    await expect(desk.decide(run, "cfo")).rejects.toEqual(refusal(409, "already_voted"));
    expect((await desk.app.approvals.card(await desk.ticket(run))).notes).toContain(
      "Approvals: 1 of 2 (Finance Chief)",
    );
    expect((await desk.decide(run, "controller")).status).toBe("completed");
    expect((await start(desk, "controller")).error.message).toContain(
      "It needs 2 approvals, and only 1 can be given",
    );
  });

  test("one rejection ends the run and withdraws its other tickets", async () => {
    const desk = await company(payment(gate("g"), { ...finance(), needs: [] }));
    const run = await start(desk);
    const ended = await desk.decide(run, "lead", "reject", { reason: "Over budget" });
    expect([ended.status, ended.reason, desk.calls]).toEqual(["rejected", "Over budget", []]);
    expect((await desk.ticket({ ticketId: run.ticketIds[1] })).status).toBe("cancelled");
    expect(await desk.app.approvals.status(run.ticketIds[1])).toMatchObject({
      status: "rejected",
      done: true,
      result: "Your request (payment) was rejected by Team Lead. Reason: Over budget.",
    });
  });

  test("on_reject: continue lets later steps branch", async () => {
    const steps = [
      gate("g", { on_reject: "continue" }),
      call("no", { if: "steps.g.output.decision == 'reject'" }),
    ];
    const desk = await company({ name: "soft", steps });
    expect([(await desk.decide(await desk.start(), "lead", "reject")).status, desk.names()]).toEqual([
      "completed",
      ["no"],
    ]);
  });

  test("with no directory any member but the requester decides, and `all` is one", async () => {
    const desk = await company(payment(finance({ quorum: "all" })), { people: null });
    const run = await start(desk, "a");
    expect((await desk.app.approvals.inbox(as("a"))).items).toEqual([]);
    expect((await desk.app.approvals.inbox(as("b"))).items.map((t) => t.id)).toEqual([run.ticketId]);
    await expect(desk.decide(run, "a")).rejects.toEqual(refusal(403, "own_request"));
    expect((await desk.decide(run, "b")).status).toBe("completed");
  });

  test("losing the people file never opens a waiting ticket to everybody", async () => {
    const desk = await company(payment(gate("g")));
    const run = await start(desk);
    await desk.restart(() => rmSync(join(desk.env.FLOWS_DIR, "people.yaml")));
    await expect(desk.decide(run, "colleague")).rejects.toEqual(refusal(403, "needs_directory"));
    await desk.restart(() => writeFiles(desk.env.FLOWS_DIR, { "people.yaml": PEOPLE }));
    expect((await desk.decide(run, "lead")).status).toBe("completed");
  });

  test("a waiting run keeps the definition that it started with", async () => {
    const desk = await company(payment(gate("g")));
    const run = await start(desk);
    await desk.restart(() =>
      writeFiles(desk.env.FLOWS_DIR, { "payment.json": { name: "payment", steps: [call("other")] } }),
    );
    await desk.decide(run, "lead");
    expect(desk.names()).toEqual(["pay"]);
  });

  test("a failure after approval shows as one, on /status and on the card", async () => {
    const desk = await company(payment(gate("g")));
    desk.behaviour.pay = () => Promise.reject(new Error("The bank refused"));
    const run = await start(desk);
    await desk.decide(run, "lead");
    expect(await desk.app.approvals.status(run.ticketId)).toMatchObject({
      status: "rejected",
      outcome: "failed",
      result: "Your request (payment) was approved by Team Lead, but then failed: The bank refused.",
    });
    const { verdict, buttons } = await desk.app.approvals.card(await desk.ticket(run));
    expect([verdict, buttons]).toEqual([
      { tone: "bad", text: "Approved by Team Lead. The request then failed." },
      [],
    ]);
  });
});

describe("edits", () => {
  test("lowering keeps the votes, and a decision on the old values is refused", async () => {
    const desk = await company(
      payment(
        finance({
          title: "Pay ${{ inputs.amount }}",
          quorum: 3,
          approvers: ["group:finance", "lead"],
          editable: { amount: "lower" },
        }),
      ),
    );
    const run = await desk.decide(await start(desk), "lead");
    for (const edits of [{ amount: 300 }, { amount: -5 }, { amount: "1" }, { payee: "me" }]) {
      await expect(desk.decide(run, "cfo", "approve", { edits })).rejects.toEqual(
        refusal(422, "invalid_edit"),
      );
    }
    await desk.decide(run, "cfo", "approve", { edits: { amount: 150 } });
    const card = await desk.app.approvals.card(await desk.ticket(run));
    expect([card.title, card.fields[0].value, card.fields[0].was]).toEqual(["Pay 150", "150.00", "200.00"]);
    expect(card.buttons[0].data).toBe(`approve:${run.ticketId}:1`);
    await expect(desk.decide(run, "controller")).rejects.toEqual(refusal(409, "stale_revision"));
    const done = await desk.decide(run, "controller", "approve", { revision: 1 });
    expect(done.steps.finance.output).toEqual({
      decision: "approve",
      by: "controller",
      reason: null,
      edits: { amount: 150 },
    });
    expect(desk.calls).toMatchObject([{ amount: 150, asked: 200 }]);
  });

  test("a free edit clears the votes", async () => {
    const desk = await company(payment(finance({ editable: ["amount"] })));
    const run = await desk.decide(await start(desk), "cfo");
    await desk.decide(run, "controller", "approve", { edits: { amount: 900 } });
    expect([await waitingOn(desk, run), desk.calls]).toEqual([["cfo"], []]);
  });

  test("an edit reaches the tickets that are open beside it", async () => {
    const desk = await company(
      payment(gate("g", { editable: { amount: "lower" } }), { ...finance({ quorum: 1 }), needs: [] }),
    );
    const run = await start(desk);
    await desk.decide(run, "lead", "edit", { edits: { amount: 120 } });
    await expect(desk.decide(run.ticketIds[1], "cfo")).rejects.toEqual(refusal(409, "stale_revision"));
    expect((await desk.ticket({ ticketId: run.ticketIds[1] })).values.amount).toBe(120);
  });

  test("a child flow cannot be edited freely past its parent's gate", async () => {
    const outer = { name: "outer", steps: [gate("g"), { id: "c", flow: "payment", with: { amount: 200 } }] };
    const desk = await company([outer, payment(finance({ quorum: 1, editable: ["amount"] }))]);
    const run = await desk.decide(await desk.start(), "lead");
    await expect(desk.decide(run, "cfo", "approve", { edits: { amount: 900 } })).rejects.toEqual(
      refusal(422, "invalid_edit"),
    );
  });
});

describe("time and staff", () => {
  test("a ticket is reminded, escalated and at last expired", async () => {
    const desk = await company(
      payment(gate("g", { remind: "1h", escalate: { after: "2h", to: "cfo" }, timeout: "5h" })),
    );
    const run = await start(desk);
    const moments = async () => (await desk.ticket(run)).timeline.map((moment) => moment.type);
    await desk.advance(HOUR);
    await expect.poll(moments).toEqual(["reminded"]);
    await desk.restart(() => desk.clock.move(HOUR));
    await expect.poll(() => waitingOn(desk, run)).toEqual(["lead", "cfo"]);
    await desk.advance(3 * HOUR);
    await desk.reaches(run, "expired");
    expect([(await desk.app.approvals.status(run.ticketId)).outcome, desk.calls]).toEqual(["expired", []]);
  });

  test("a tap just after expiry, before its timer has fired, finds it expired", async () => {
    const desk = await company(payment(gate("g", { timeout: "1h" })));
    const run = await start(desk);
    await desk.app.store.stopJobs(0);
    desk.clock.move(HOUR);
    await expect(desk.decide(run, "lead")).rejects.toThrow("has expired");
    expect((await desk.view(run)).status).toBe("expired");
  });

  test("a stand-in takes open and new tickets until the date, but never their own request", async () => {
    const desk = await company(payment(gate("g")));
    const [open, own] = [await start(desk), await start(desk, "colleague")];
    await awayFor(desk, "lead", "colleague");
    await expect.poll(() => waitingOn(desk, open)).toEqual(["colleague"]);
    await expect(desk.decide(own, "colleague")).rejects.toEqual(refusal(403, "own_request"));
    expect(await waitingOn(desk, own)).toEqual(["lead"]);
    await desk.decide(open, "colleague");
    expect((await desk.app.approvals.card(await desk.ticket(open))).verdict.text).toBe(
      "Approved by Example Colleague (for Team Lead)",
    );
    const later = await start(desk);
    await desk.advance(HOUR);
    await expect(desk.decide(later, "colleague")).rejects.toEqual(refusal(403, "not_eligible"));
    await expect.poll(() => waitingOn(desk, later)).toEqual(["lead"]);
  });

  test("neither a stand-in nor a seat counts twice", async () => {
    const desk = await company(payment(finance()));
    await awayFor(desk, "cfo", "controller");
    const run = await desk.decide(await start(desk), "controller");
    await expect(desk.decide(run, "controller")).rejects.toEqual(refusal(409, "already_voted"));
    await awayFor(desk, "cfo", "lead");
    const second = await desk.decide(await start(desk), "lead");
    await expect(desk.decide(second, "cfo")).rejects.toEqual(refusal(409, "already_voted"));
    expect(desk.calls).toEqual([]);
  });

  test("standing in never gives one person two stages of a request", async () => {
    const desk = await company(
      payment(gate("manager"), gate("second", { approvers: "${{ inputs.payee }}" })),
    );
    const ask = (payee) => desk.start({ amount: 200, payee }, "employee");
    await awayFor(desk, "cfo", "lead");
    const run = await desk.decide(await ask("cfo"), "lead");
    await expect(desk.decide(run, "lead")).rejects.toEqual(refusal(403, "not_eligible"));
    expect(await waitingOn(desk, run)).toEqual(["cfo"]);

    await awayFor(desk, "lead", "controller");
    const shared = await desk.decide(await ask("group:finance"), "controller");
    await expect(desk.decide(shared, "controller")).rejects.toEqual(refusal(403, "not_eligible"));
    const alone = await desk.decide(await ask("controller"), "controller");
    expect(alone.error.message).toContain("controller approved an earlier stage as a stand-in");
    expect(desk.calls).toEqual([]);
    // The same seat twice is the policy's own doing.
    const same = await desk.decide(await ask("lead"), "controller");
    expect((await desk.decide(same, "controller")).status).toBe("completed");
  });

  test.each(["before", "after"])(
    "nor two that wait side by side, with cover from %s the first vote",
    async (when) => {
      const desk = await company(
        payment(gate("manager"), { ...gate("second", { approvers: "cfo" }), needs: [] }),
      );
      if (when === "before") await awayFor(desk, "cfo", "lead");
      const [first, second] = (await start(desk)).ticketIds.map((ticketId) => ({ ticketId }));
      await desk.decide(first, "lead");
      if (when === "after") await awayFor(desk, "cfo", "lead");
      await expect(desk.decide(second, "lead")).rejects.toEqual(refusal(403, "not_eligible"));
      await expect.poll(() => waitingOn(desk, second)).toEqual(["cfo"]);
      expect((await desk.decide(second, "cfo")).status).toBe("completed");
    },
  );

  test("somebody who is removed can no longer decide, and their tickets move on", async () => {
    const desk = await company(payment(gate("g")));
    const run = await start(desk);
    await setPeople(
      desk,
      PEOPLE.replace(/- \{ id: lead.*\n/, "").replaceAll("manager: lead", "manager: controller"),
    );
    await expect(desk.decide(run, "lead")).rejects.toEqual(refusal(403, "unknown_person"));
    await expect.poll(async () => (await desk.app.approvals.inbox(as("controller"))).items.length).toBe(1);
  });

  test("an admin reassigns, but not to the requester, not their own, and not to shrink a quorum", async () => {
    const desk = await company(payment(gate("g", { approvers: ["lead", "controller"], quorum: "all" })));
    const run = await start(desk);
    const reassign = (change, who = "cfo", of = run) =>
      desk.app.approvals.reassign(of.ticketId, change, as(who));
    await expect(reassign({ to: ["colleague"] }, "lead")).rejects.toEqual(refusal(403, "admin_only"));
    await expect(reassign({ to: ["employee"], from: "lead" })).rejects.toEqual(
      refusal(422, "invalid_assignee"),
    );
    await expect(reassign({ to: ["colleague"] })).rejects.toEqual(refusal(422, "invalid_assignee"));
    await expect(
      reassign({ to: ["colleague"], from: "lead" }, "cfo", await start(desk, "cfo")),
    ).rejects.toEqual(refusal(403, "own_request"));
    expect((await reassign({ to: ["colleague"], from: "lead" })).waitingOn).toEqual([
      "controller",
      "colleague",
    ]);
    await expect(desk.decide(run, "lead")).rejects.toEqual(refusal(403, "not_eligible"));

    // An id, though in a flow the word means the requester's manager.
    await setPeople(desk, `${PEOPLE}- { id: manager }\n`);
    expect((await reassign({ to: ["manager"], from: "colleague" })).waitingOn).toEqual([
      "controller",
      "manager",
    ]);
  });
});

describe("audit", () => {
  async function decided() {
    const desk = await company(payment(gate("g", { editable: { amount: "lower" } })));
    const run = await start(desk);
    await desk.decide(run, "employee").catch(() => {});
    await desk.decide(run, "lead", "approve", { edits: { amount: 150 }, reason: "Capped" });
    const entries = [];
    for await (const entry of auditEntries(desk.app.store.read)) if (entry.runId) entries.push(entry);
    return { desk, entries };
  }

  test("it names who did what, where, on which values", async () => {
    const { entries } = await decided();
    const [asked, lowered] = [200, 150].map((amount) => digest({ amount, payee: "supplier" }));
    expect(entries).toMatchObject([
      { type: "request", person: "employee", channel: "api", digest: asked },
      { type: "refusal", person: "employee", detail: { why: "own_request" } },
      { type: "edit", person: "lead", digest: asked, detail: { to: { amount: 150 } } },
      {
        type: "decision",
        person: "lead",
        digest: lowered,
        detail: { decision: "approve", reason: "Capped" },
      },
    ]);
  });

  test.each([
    [
      "changed",
      (seq) => `UPDATE audit SET data = replace(data, 'employee', 'colleague') WHERE seq = ${seq}`,
      "changed or moved",
    ],
    ["removed", (seq) => `DELETE FROM audit WHERE seq = ${seq}`, "removed"],
    [
      "reordered",
      (seq) =>
        `UPDATE audit SET seq = -seq WHERE seq IN (${seq}, ${seq + 1}); UPDATE audit SET seq = ${2 * seq + 1} + seq WHERE seq < 0`,
      "changed or moved",
    ],
    ["cut off", (seq) => `DELETE FROM audit WHERE seq >= ${seq}`, "cut off"],
  ])("verify finds an entry that was %s", async (_, tamper, problem) => {
    const { desk, entries } = await decided();
    const { read } = desk.app.store;
    const { ok, head } = await verifyAudit(read, entries[0].hash);
    expect(ok).toBe(true);
    const { DATABASE_URL, DATA_DIR } = desk.env;
    if (DATABASE_URL) await query(DATABASE_URL, `SET search_path = countersign; ${tamper(entries[1].seq)}`);
    else new Database(join(DATA_DIR, "countersign.db")).exec(tamper(entries[1].seq)).close();
    expect(await verifyAudit(read, head)).toMatchObject({
      ok: false,
      problem: expect.stringContaining(problem),
    });
  });
});

test("over random policies, people and interleavings: no effect without its quorum, never by the requester, never twice", async () => {
  const ids = ["p0", "p1", "p2", "p3", "p4"];
  const person = fc.constantFrom(...ids);
  const entry = fc.oneof(person, fc.constantFrom("manager", "group:a", "group:b"));
  const policy = fc.record({
    approvers: fc.array(entry, { minLength: 1, maxLength: 3 }),
    quorum: fc.constantFrom(1, 1, 2, 3, "all"),
  });
  const move = fc.oneof(
    { weight: 12, arbitrary: fc.record({ who: person, decision: fc.constant("approve"), nth: fc.nat(1) }) },
    { weight: 1, arbitrary: fc.record({ who: person, decision: fc.constant("reject"), nth: fc.nat(1) }) },
  );
  const scenario = fc.record({
    groups: fc.array(fc.subarray(["a", "b"]), { minLength: 5, maxLength: 5 }),
    gates: fc.array(policy, { minLength: 1, maxLength: 2 }),
    beside: fc.boolean(),
    requester: person,
    cover: fc.option(fc.uniqueArray(person, { minLength: 2, maxLength: 2 })),
    bursts: fc.array(fc.array(move, { minLength: 1, maxLength: 5 }), { minLength: 3, maxLength: 8 }),
  });
  const desk = await company({ name: "unused", steps: [call("a")] });
  const endings = { completed: 0, rejected: 0, failed: 0, waiting: 0 };

  const property = fc.asyncProperty(scenario, async ({ groups, gates, beside, requester, cover, bursts }) => {
    const people = ids.map((id, i) => ({ id, groups: groups[i], manager: ids[i + 1] }));
    await setPeople(desk, people);
    if (cover) await awayFor(desk, ...cover);
    const steps = gates.map((approval, i) => gate(`g${i}`, approval, beside ? { needs: [] } : {}));
    desk.calls.length = 0;
    let run = await desk.start({}, requester, { flow: { name: "random", steps: [...steps, call("pay")] } });
    const accepted = [];
    for (const burst of bursts) {
      const open = run.ticketIds;
      if (open.length === 0) break;
      await Promise.all(
        burst.map(async ({ who, decision, nth }) => {
          const result = await desk.app.approvals
            .decide(open[nth % open.length], { decision }, as(who))
            .catch((error) => {
              expect([403, 409]).toContain(error.status);
            });
          if (result) accepted.push({ who, decision, step: result.ticket.step });
        }),
      );
      run = await desk.app.engine.settled(run.runId);
    }
    if (cover) await desk.app.approvals.setAway(null, as(cover[0]));
    if (run.status === "waiting") await desk.app.engine.cancel(run.runId, as(requester));

    // The oracle is written apart from the product's own policy code.
    const met = gates.every(({ approvers, quorum }, i) => {
      const named = (p) =>
        approvers.some(
          (a) =>
            a === p.id ||
            p.groups.includes(a.slice(6)) ||
            (a === "manager" && ids[ids.indexOf(requester) + 1] === p.id),
        );
      const seats = people.filter((p) => named(p) && p.id !== requester).map((p) => p.id);
      const voters = accepted.filter((a) => a.step === `g${i}` && a.decision === "approve").map((a) => a.who);
      expect(new Set(voters).size).toBe(voters.length);
      for (const who of voters)
        expect(
          seats.includes(who) ||
            (who === cover?.[1] && seats.includes(cover[0]) && !voters.includes(cover[0])),
        ).toBe(true);
      return seats.length > 0 && voters.length >= (quorum === "all" ? seats.length : quorum);
    });
    expect(accepted.map((a) => a.who)).not.toContain(requester);
    expect(desk.calls.length).toBe(met && accepted.every((a) => a.decision === "approve") ? 1 : 0);
    endings[run.status]++;
  });
  await fc.assert(property, { seed: 3, numRuns: 150 });
  for (const count of Object.values(endings)) expect(count).toBeGreaterThan(3);
});
