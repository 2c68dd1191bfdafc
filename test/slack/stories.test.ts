import { describe, expect, test, vi } from "vitest";
import { APPROVALS, MANIFEST } from "../fakes/slack.js";
import { PEOPLE, writeFiles } from "../support/app.js";
import { claim, GENERAL, openOffice, shows } from "./office.js";

const DAY = 86_400_000;
const RECEIPT = {
  name: "receipt.pdf",
  type: "application/pdf",
  bytes: Buffer.from([37, 80, 68, 70, 0, 255]),
};

describe.each(["socket", "http"])("by %s", (transport) => {
  test("a direct message with a receipt is lowered, approved and paid, and answered in its thread", async () => {
    const { employee, lead, paid } = await openOffice({ transport });
    const asked = await employee.says("claim 200 for R&D travel", { files: [RECEIPT] });
    const card = await lead.card();
    expect(card.text).toContain("Requested by Example Employee");
    expect(card.text).toContain("> R&D travel");
    const receipt = await lead.file("receipt.pdf");
    expect(receipt.file.bytes).toEqual(RECEIPT.bytes);
    expect(receipt.thread).toBe(card.ts);

    await lead.taps(card, "Edit");
    expect(await lead.submits({ Amount: "a lot" })).toEqual({
      Amount: expect.stringMatching(/number|amount/i),
    });
    expect(await lead.submits({ Amount: "250" })).toEqual({ Amount: expect.stringMatching(/lower/i) });
    expect(await lead.submits({ Amount: "150" })).toBeUndefined();
    await shows(card, /Amount, edited from ~\D*200.*\n> \D*150/);
    await lead.taps(card, "Approve");

    expect((await employee.hears("Paid 150 for R&D travel")).thread).toBe(asked.ts);
    await shows(card, /Approved by Team Lead/);
    expect(card.buttons).toEqual([]);
    expect(await paid()).toEqual([{ amount: 150, purpose: "R&D travel" }]);
  });

  test("a mention that is delivered four times, across a restart, makes one card", async () => {
    const { slack, desk, employee, lead, tickets } = await openOffice({ transport });
    const { envelope, ts } = await employee.mentions(GENERAL, "claim 200 for travel");
    const again = { ...envelope, payload: { ...envelope.payload, event_id: "EvOther" } };
    await Promise.all([slack.deliver(envelope), slack.deliver(again, { retry: 1 })]);
    const card = await lead.card();
    await desk.restart();
    await slack.deliver(envelope, { retry: 2 });

    await lead.taps(card, /reason/i);
    await lead.submits({ Reason: "No *receipt* <!here>" });
    expect(await employee.hears("No *receipt* <!here>")).toMatchObject({ channel: GENERAL, thread: ts });
    await shows(card, /Rejected by Team Lead/);
    expect(await tickets()).toHaveLength(1);
    expect(lead.sees().filter(({ text }) => text.includes("Requested by"))).toEqual([card]);
  });

  test("what is acknowledged is stored: it needs no call to Slack, and outlives a restart", async () => {
    const { slack, desk, employee, lead, paid } = await openOffice({ transport });
    for (let i = 0; i < 50; i++) slack.failNext("users.info", { error: "internal_error" });
    await employee.says("claim 200 for travel");
    await desk.restart(() => slack.clearFaults());
    await desk.advance(3_600_000);
    const card = await lead.card();
    const { envelope } = await lead.taps(card, "Approve");
    await Promise.all([slack.deliver(envelope), employee.hears("Paid 200")]);
    expect(await paid()).toHaveLength(1);
  });

  test("what cannot be stored is not acknowledged, so Slack sends it again", async () => {
    const { slack, desk, employee, lead } = await openOffice({ transport });
    const { store } = desk.app;
    const { transaction } = store;
    let failed = false;
    store.transaction = (work) =>
      transaction.call(store, async (tx) => {
        const result = await work(tx);
        const stored = (await tx.jobs.backlog()).some(({ kind }) => kind === "inbox.slack");
        if (failed || !stored) return result;
        failed = true;
        throw new Error("The disk is full.");
      });
    const sending = employee.says("claim 200 for travel");
    await expect.poll(() => failed).toBe(true);
    slack.giveUpWaiting();
    await sending;
    expect((await lead.card()).text).toContain("> travel");
  });

  test("/countersign takes a request privately, lists it, resends its card and withdraws it", async () => {
    const { employee, lead, paid } = await openOffice({ transport });
    expect(await employee.commands("claim 200 for travel", GENERAL)).toContain("direct message");
    const card = await lead.card();
    expect(await employee.hears("Team Lead")).toMatchObject({ channel: employee.dm });

    await employee.commands("mine", GENERAL);
    expect(await employee.hears("waiting for Team Lead")).toMatchObject({
      channel: GENERAL,
      only: employee.id,
    });
    await lead.commands("pending");
    const copy = await lead.card();
    await employee.commands("cancel");
    for (const each of [card, copy]) await shows(each, /Withdrawn by/);
    expect(await paid()).toEqual([]);
  });
});

describe("who decides", () => {
  test("a bystander, a stranger, an outsider and the requester are refused privately, and the card stays live", async () => {
    const office = await openOffice({ flows: [claim({ announce: true })] });
    const { slack, employee, lead, colleague, approvals } = office;
    const stranger = slack.user("U7000");
    // Listed in the directory and eligible, but of another workspace.
    const outsider = slack.user("U1002", { team: "T0OTHER" });
    approvals.members.add(stranger.id);
    await office.start("claim", { amount: 200, purpose: "travel" });
    const card = await colleague.card();
    expect(card.channel).toBe(APPROVALS);

    const refusals = [
      [colleague, /not yours|can't|cannot|not an approver/i],
      [employee, /own request/],
      [stranger, /not in the directory/],
      [outsider, /workspace/],
    ];
    for (const [who, why] of refusals) {
      for (const button of ["Approve", /reason/i]) {
        await who.taps(card, button);
        expect((await who.hears(why)).only).toBe(who.id);
      }
    }
    expect(slack.calls.filter(({ method }) => method === "views.open")).toEqual([]);
    expect(await office.audit()).toContain("outside_workspace");
    expect(await office.paid()).toEqual([]);

    slack.user("U1002", { team: "T0HOME" });
    await lead.taps(card, "Approve");
    await shows(card, /Approved by Team Lead/);
  });

  test("with no directory, only the channel's members from this workspace ask and decide", async () => {
    const { slack, employee, lead, colleague, approvals, general, paid, tickets } = await openOffice({
      people: null,
    });
    const outsider = slack.user("U8000", { team: "T0OTHER" });
    const visitor = slack.user("U7000");
    approvals.members.add(outsider.id);
    general.members.add(visitor.id);
    await outsider.mentions(APPROVALS, "claim 900 for nothing");
    expect((await outsider.hears("workspace")).only).toBe(outsider.id);
    await visitor.mentions(GENERAL, "claim 900 for nothing");
    expect((await visitor.hears("Only members")).only).toBe(visitor.id);

    await employee.says("claim 200 for travel");
    const card = await lead.card("Requested by Example Employee");
    approvals.members.delete(lead.id);
    await lead.taps(card, "Approve");
    expect((await lead.hears("Only members")).channel).toBe(lead.dm);
    await outsider.taps(card, "Approve");
    await outsider.hears("workspace");
    // The colleague is on the last page of members.
    await colleague.taps(card, "Approve");
    await shows(card, /Approved by Example Colleague/);
    await expect.poll(paid).toEqual([{ amount: 200, purpose: "travel" }]);
    expect(await tickets()).toHaveLength(1);
  });

  test("forged, stale and late taps are refused, and decide nothing", async () => {
    const { desk, employee, lead, paid } = await openOffice();
    await employee.says("claim 200 for travel");
    const card = await lead.card("travel");
    await employee.says("claim 900 for a desk");
    const other = await lead.card("desk");
    await lead.taps(card, "Approve", { value: other.buttons[0].value });
    await lead.hears("not that request's card");
    await lead.taps(card, "Approve", { value: "approve:nothing" });
    await lead.hears("no request that I know");

    const old = structuredClone(card);
    await lead.taps(card, "Edit");
    await lead.submits({ Amount: "150" });
    await lead.taps(old, "Approve");
    await lead.hears(/changed since|edited since|revision/i);

    await shows(card, /150/);
    const before = structuredClone(card);
    desk.clock.move(7 * DAY);
    await lead.taps(before, "Approve");
    expect((await lead.hears(/(already|has|is) expired/i)).only).toBe(lead.id);
    await shows(card, /Expired/);
    await employee.hears(/expired/i);
    expect(await paid()).toEqual([]);
  });

  test("a modal that was left open while somebody else decided says so", async () => {
    const office = await openOffice({ flows: [claim({ approvers: ["lead", "controller"] })] });
    const { lead, controller } = office;
    await office.start("claim", { amount: 200, purpose: "travel" });
    const card = await lead.card();
    await lead.taps(card, /reason/i);
    await lead.modal();
    await controller.taps(await controller.card(), "Approve");
    await shows(card, /Approved by Controller/);
    expect(await lead.submits({ Reason: "Too late" })).toEqual({
      Reason: expect.stringContaining("already"),
    });
  });

  test("an account is linked by a verified email or a one-time code, and by nothing less", async () => {
    const people = `${PEOPLE}- { id: newcomer, name: Newcomer, manager: lead }\n`;
    const { slack, desk } = await openOffice({ people });
    const accountOf = (id) => desk.app.people.directory().get(id).slack;
    const unverified = slack.user("U7001", { email: "cfo@example.com", verified: false });
    await unverified.says("help");
    await unverified.hears("not in the directory");
    const outsider = slack.user("U7002", { email: "cfo@example.com", team: "T0OTHER" });
    await outsider.says("help");
    await outsider.hears("workspace");
    expect(accountOf("cfo")).toBeUndefined();

    const cfo = slack.user("U7003", { email: "CFO@example.com" });
    await cfo.says("help");
    await cfo.hears("/countersign reassign");
    const second = slack.user("U7004", { email: "cfo@example.com" });
    await second.says("help");
    await second.hears("not in the directory");
    expect(accountOf("cfo")).toBe(cfo.id);

    const code = await desk.app.people.createLinkCode("newcomer");
    await unverified.commands(`link ${code}`);
    await unverified.hears("linked to Newcomer");
    await second.says(`link ${code}`);
    await second.hears(/code/);
    expect(accountOf("newcomer")).toBe(unverified.id);
  });

  test("a stand-in who is named by a mention gets the card", async () => {
    const { employee, lead, controller } = await openOffice();
    await lead.commands("away @U1004 until tomorrow");
    await lead.hears("Controller stands in for you");
    await employee.says("claim 200 for travel");
    await controller.taps(await controller.card(), "Approve");
    await employee.hears("Paid 200");
  });
});

describe("cards and forms", () => {
  test("markup shows literally on the card, its update and the reply", async () => {
    const { employee, lead } = await openOffice();
    const purpose = "a_b *c* [d `e` <b> <!channel> &amp; <@U1002>";
    await employee.says(`claim 200 for ${purpose}`);
    const card = await lead.card(`> ${purpose}`);
    await lead.taps(card, "Approve");
    await shows(card, /Approved by/);
    expect(card.text).toContain(`> ${purpose}`);
    await employee.hears(`Paid 200 for ${purpose}`);
  });

  test("a 5,000-character value is cut visibly, comes whole beside the card, and survives an edit", async () => {
    const { employee, lead, paid } = await openOffice({
      flows: [claim({ editable: ["amount", "purpose"] })],
    });
    const purpose = `${"long words ".repeat(454)}ENDING`;
    await employee.says(`claim 200 for ${purpose}`);
    const card = await lead.card(/\[cut: \d+ more characters\]/);
    expect((await lead.file("")).file.bytes.toString()).toContain(purpose);
    await lead.taps(card, "Edit");
    await lead.submits({ Amount: "150" });
    await shows(card, /edited from/);
    await lead.taps(card, "Approve");
    await shows(card, /Approved by/);
    await employee.hears("ENDING.");
    expect(await paid()).toEqual([{ amount: 150, purpose }]);
  });

  test("the approver asks, the requester replies, and both show on the card", async () => {
    const { employee, lead } = await openOffice();
    await employee.says("claim 200 for travel");
    const card = await lead.card();
    await lead.taps(card, "Ask");
    await lead.submits({ Question: "Which trip?" });
    await employee.taps(await employee.card("Which trip?"), /Reply|Ask|Answer/);
    await employee.submits({ Reply: "The trade fair" });
    await shows(card, /> Which trip\?\n.*\n> The trade fair/);
    expect(card.buttons.map(({ label }) => label)).toContain("Approve");
  });

  test("a flow asks by choices, by a form and in free text", async () => {
    const fields = {
      seats: { type: "integer", minimum: 1 },
      day: { type: "string", format: "date" },
      catering: { type: "boolean" },
      layout: { type: "string", enum: ["rows", "circle"], default: "rows" },
    };
    const floors = Array.from({ length: 30 }, (_, n) => ({ id: `f${n}`, label: `Floor ${n}` }));
    const steps = [
      {
        id: "room",
        ask: { question: "Which room?", choices: ["north", { id: "south", label: "South wing" }] },
      },
      { id: "details", ask: { question: "The details?", fields } },
      { id: "floor", ask: { question: "Which floor?", choices: floors } },
      { id: "note", ask: "Anything else?" },
    ];
    const { desk, employee, start } = await openOffice({ flows: [{ name: "booking", steps }] });
    const { runId } = await start("booking");
    await employee.taps(await employee.card("Which room?"), "South wing");
    await employee.taps(await employee.card("The details?"), "Answer");
    const form = { Seats: "0", Day: "2031-03-04", Catering: "yes" };
    expect(await employee.submits(form)).toEqual({ Seats: expect.stringContaining("1") });
    await employee.submits({ ...form, Seats: "12" });
    await employee.taps(await employee.card("Which floor?"), "Choose");
    await employee.submits({ Answer: "Floor 27" });
    await employee.taps(await employee.card("Anything else?"), "Answer");
    await employee.submits({ Answer: "A projector,\nplease" });

    await expect.poll(async () => (await desk.app.engine.view(runId)).status).toBe("completed");
    const answers = Object.values((await desk.app.engine.view(runId)).steps).map(
      ({ output }) => output.answer,
    );
    expect(answers).toEqual([
      "south",
      { seats: 12, day: "2031-03-04", catering: true, layout: "rows" },
      "f27",
      "A projector,\nplease",
    ]);
  });

  test("the Home tab shows my inbox and my requests, decides, and keeps itself current", async () => {
    const { desk, employee, lead, colleague } = await openOffice();
    for (const user of [employee, lead, colleague]) await user.opensHome();
    await lead.home("Nothing is waiting");
    await desk.restart();
    await employee.says("claim 200 for travel");
    await employee.home("Waiting for Team Lead");
    await lead.taps(await lead.home("> travel"), "Edit");
    await lead.submits({ Amount: "150" });
    await lead.taps(await lead.home("edited from"), "Approve");
    await lead.home("Nothing is waiting");
    await employee.home(/Approved.*\n> Claim: \D*150/);

    await employee.says("claim 300 for a hotel", { files: [RECEIPT] });
    await lead.card("hotel");
    await lead.taps(await lead.home("hotel"), "Send me the card");
    await lead.card("hotel");
    expect((await colleague.home()).text).not.toMatch(/travel|hotel/);

    const people = PEOPLE.replace(", slack: U1001", "");
    writeFiles(desk.env.FLOWS_DIR, { "people.yaml": people });
    await desk.app.people.reload();
    expect((await employee.home("not in the directory")).text).not.toContain("hotel");
  });

  test("a file that is too large, kept elsewhere or unreadable is refused by name, and starts nothing", async () => {
    const { slack, employee, tickets } = await openOffice();
    const send = (file) => employee.says("claim 200 for travel", { files: [{ ...RECEIPT, ...file }] });
    await send({ name: "scan.pdf", overrides: { size: 10 * 2 ** 20 + 1 } });
    await employee.hears(/scan.pdf is over the limit of 10 MB/);
    await send({ name: "understated.pdf", bytes: Buffer.alloc(10 * 2 ** 20 + 1), overrides: { size: 5 } });
    await employee.hears(/understated.pdf is over the limit of 10 MB/);
    // The fake again, but under a name that is not the configured one.
    await send({
      name: "linked.pdf",
      overrides: { url_private_download: slack.space.url.replace("127.0.0.1", "localhost") },
    });
    await employee.hears("linked.pdf is not stored in Slack");
    await send({ name: "api.pdf", overrides: { url_private_download: `${slack.space.url}/api/auth.test` } });
    await employee.hears("api.pdf is not stored in Slack");
    slack.space.scopes.delete("files:read");
    await send({});
    await employee.hears("receipt.pdf could not be read");
    expect(await tickets()).toEqual([]);
  });

  test("the stories use every scope that the manifest asks for", async () => {
    const { slack, employee, lead, approvals } = await openOffice({ people: null });
    slack.user(employee.id, { email: "employee@example.com" });
    // As in a shared channel, where the event names the file only by its id.
    const stub = { ...RECEIPT, overrides: { name: undefined, url_private_download: undefined } };
    await employee.mentions(APPROVALS, "claim 200 for travel", { files: [stub] });
    await lead.file("receipt.pdf");
    approvals.private = true;
    await employee.says("mine");
    await employee.hears("Your latest requests");
    await employee.commands("help");
    expect([...slack.space.usedScopes].sort()).toEqual(MANIFEST.oauth_config.scopes.bot);
  });
});

describe("faults", () => {
  test("after a socket that closes before its hello, a tap in the middle of a refresh is applied once", async () => {
    const { slack, employee, lead, paid, health } = await openOffice();
    await employee.says("claim 200 for travel");
    const card = await lead.card();
    slack.dropSockets({ beforeHello: 1 });
    await expect.poll(() => slack.connections).toBe(3);
    const release = slack.hold("apps.connections.open");
    const closeOld = slack.refreshSockets();
    await lead.taps(card, "Approve");
    await employee.hears("Paid 200");
    release();
    await expect.poll(() => slack.connections).toBe(4);
    closeOld();
    await employee.says("mine");
    await employee.hears("Your latest requests");
    expect(slack.connections).toBe(4);
    expect(await paid()).toHaveLength(1);
    expect(health().connected).toBe(true);
  });

  test("an outage, a proxy's page and a rate limit delay a card and lose nothing", async () => {
    const { slack, desk, lead, start, health } = await openOffice();
    await expect.poll(() => health().connected).toBe(true);
    const recover = slack.outage();
    await start("claim", { amount: 200, purpose: "travel" });
    await expect
      .poll(() => desk.app.outbox.undelivered())
      .toMatchObject([{ error: expect.stringContaining("503") }]);
    expect(health()).toEqual({ connected: false, detail: expect.stringContaining("cannot be reached") });

    slack.chaos = () => ({ page: "<html>Sign in to the proxy</html>" });
    recover();
    await expect
      .poll(async () => desk.advance(5000).then(() => desk.app.outbox.undelivered()))
      .toMatchObject([{ error: "Slack cannot be reached: the reply was not Slack's." }]);
    expect(health()).toEqual({ connected: false, detail: expect.stringContaining("was not Slack's") });

    slack.failNext("chat.postMessage", { retryAfter: 600 });
    slack.chaos = undefined;
    await expect
      .poll(async () => desk.advance(5000).then(() => desk.app.outbox.undelivered()))
      .toMatchObject([{ error: expect.stringContaining("600") }]);
    expect(lead.sees()).toEqual([]);
    await expect.poll(() => desk.advance(600_000).then(() => lead.sees().length)).toBe(1);
    const card = await lead.card();
    await lead.taps(card, "Approve");
    await shows(card, /Approved by/);
    expect(lead.sees().filter(({ text }) => text.includes("Requested by"))).toEqual([card]);
    await expect.poll(() => health().connected).toBe(true);
  });

  test("half a character and a lasting refusal hold up no later message", async () => {
    const { slack, desk, employee } = await openOffice();
    slack.failNext("chat.postMessage", { error: "restricted_action_thread_only_channel" });
    await desk.app.store.transaction(async (tx) => {
      for (const text of ["Refused", "Half \ud83d", "Whole"])
        await desk.app.outbox.say(tx, { channel: "slack", chat: employee.id }, text);
    });
    await employee.hears("Whole");
    expect(employee.sees()).toHaveLength(2);
  });

  test("a reply that its thread refuses goes to the chat itself", async () => {
    const { slack, employee } = await openOffice();
    slack.failNext("chat.postMessage", { error: "restricted_action_thread_locked" });
    await employee.says("thanks");
    expect((await employee.hears("welcome")).thread).toBeUndefined();
  });

  test("a card in a channel that has since been archived is given up, not tried for ever", async () => {
    const { slack, desk, start, tickets } = await openOffice({ people: null });
    await start("claim", { amount: 200, purpose: "travel" });
    const [{ id }] = await tickets();
    await expect.poll(() => desk.app.outbox.copies(id)).toMatchObject([{ posted: { chat: APPROVALS } }]);
    slack.space.channels.get(APPROVALS).archived = true;
    await desk.post(`/api/tickets/${id}/decision`, { decision: "approve" }, "lead");
    await expect
      .poll(() => desk.app.outbox.copies(id))
      .toMatchObject([{ refused: true, error: expect.stringContaining("archived") }]);
  });

  test("an approver is told of a receipt that the app may not upload", async () => {
    const { slack, employee, lead } = await openOffice();
    slack.space.scopes.delete("files:write");
    await employee.says("claim 200 for travel", { files: [RECEIPT] });
    await lead.hears("receipt.pdf could not be sent here");
  });

  test("an outcome goes to its request's thread, though the talk has moved on", async () => {
    const { employee, lead } = await openOffice();
    await employee.says("claim 200 for travel");
    const { thread: asked } = await employee.hears("needs approval");
    await employee.says("thanks");
    const { thread: later } = await employee.hears("welcome");
    await lead.taps(await lead.card(), "Approve");
    expect(later).not.toBe(asked);
    expect((await employee.hears("Paid 200")).thread).toBe(asked);
  });

  test("a deactivated approver's card goes to the approvals channel", async () => {
    const { slack, desk, employee, colleague } = await openOffice();
    slack.user("U1002", { deleted: true });
    await employee.says("claim 200 for travel");
    expect((await colleague.card()).channel).toBe(APPROVALS);
    expect(await desk.app.outbox.undelivered()).toMatchObject([
      { error: expect.stringContaining("deactivated") },
    ]);
  });

  test("when Slack is slow, a late modal is reported and a submitted form is kept", async () => {
    const { slack, employee, lead, audit } = await openOffice({ people: null });
    await employee.says("claim 200 for travel");
    const card = await lead.card();
    let release = slack.hold("conversations.members");
    await lead.taps(card, /reason/i);
    slack.space.time += 3000;
    release();
    await lead.hears("Tap the button again");

    await lead.taps(card, /reason/i);
    await lead.modal();
    release = slack.hold("conversations.members");
    expect(await lead.submits({ Reason: "Over budget" })).toBeUndefined();
    expect(await audit()).not.toContain("Over budget");
    release();
    await shows(card, /Over budget/);
  });

  test("a wrong, missing or old signature gets 401, and the ticket stays open", async () => {
    const { slack, desk, employee, lead, tickets } = await openOffice({ transport: "http" });
    await employee.says("claim 200 for travel");
    const envelope = lead.press(await lead.card(), "Approve");
    expect((await slack.post(envelope, { secret: "guess" })).status).toBe(401);
    expect((await slack.post(envelope, { ageMs: 6 * 60_000 })).status).toBe(401);
    expect((await desk.post("/slack/events", envelope.payload)).status).toBe(401);

    const challenge = await slack.post({
      type: "events_api",
      payload: { type: "url_verification", challenge: "c" },
    });
    expect(await challenge.json()).toEqual({ challenge: "c" });
    expect((await slack.post({ type: "interactive", payload: { type: "block_actions" } })).status).toBe(200);
    expect(await tickets()).toMatchObject([{ status: "open" }]);
  });

  test.each([
    ["SLACK_BOT_TOKEN", "xoxb-wrong"],
    ["SLACK_APP_TOKEN", "xapp-wrong"],
  ])("a bad %s is named by health and doctor, and the service goes on", async (name, value) => {
    const office = await openOffice({ env: { [name]: value } });
    const named = expect.stringContaining(`Slack refused ${name}`);
    await expect.poll(office.health).toEqual({ connected: false, detail: named });
    expect(await office.doctor()).toContainEqual({ level: "problem", text: named, fix: expect.any(String) });
    expect((await office.desk.get("/healthz")).status).toBe(200);
  });

  test("a channel without the bot is logged in one line, with no stack", async () => {
    const { desk, approvals, start } = await openOffice({ people: null });
    const warn = vi.spyOn(desk.app.log, "warn");
    approvals.members.delete("U0BOT");
    await start("claim", { amount: 200, purpose: "travel" });
    await expect
      .poll(() => warn.mock.calls)
      .toEqual([
        [
          { ticket: expect.any(String), channel: "slack" },
          "A card cannot be delivered: the bot is not in the channel (not_in_channel)",
        ],
      ]);
  });

  test("doctor names a missing scope, a channel without the bot and a wrong account", async () => {
    const { slack, approvals, doctor } = await openOffice();
    const troubles = async () =>
      (await doctor()).filter(({ level }) => level !== "ok").map(({ text }) => text);
    expect(await troubles()).toEqual([]);
    slack.space.scopes.delete("files:write");
    slack.space.users.delete("U1005");
    approvals.members.delete("U0BOT");
    expect(await troubles()).toEqual([
      expect.stringContaining("files:write"),
      "The bot is not in #approvals.",
      "The Slack account of colleague (U1005) does not exist.",
    ]);
    approvals.private = true;
    expect(await troubles()).toContain(`Slack shows the bot no channel ${APPROVALS}.`);
  });
});
