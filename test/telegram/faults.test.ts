import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { createPacer } from "../../src/channels/telegram/pace.js";
import { renderCard } from "../../src/channels/telegram/render.js";
import { telegramSetup } from "../../src/channels/telegram/setup.js";
import { say } from "../fakes/model.js";
import { APPROVALS_CHAT, TOKEN } from "../fakes/telegram.js";
import { readKeyboard, readText } from "../fakes/telegram-text.js";
import { as, writeFiles } from "../support/app.js";
import { fakes, openDesk } from "./desk.js";

const WEBHOOK = { TELEGRAM_WEBHOOK_SECRET: "hook-secret", PUBLIC_URL: "https://approvals.example.com" };

describe("webhooks", () => {
  test("updates are stored at once and handled once, in order, while the model is slow", async () => {
    const { desk, telegram, gemini, employee, colleague } = await openDesk({ env: WEBHOOK });
    telegram.deliverWebhooksTo(() => desk.url);
    let release = () => {};
    const slow = new Promise((resolve) => (release = resolve));
    gemini.always(async ({ text }) => {
      if (text.includes("first")) await slow;
      return say(`Heard ${text.match(/first|second|other/g).at(-1)}`);
    });
    const first = employee.says("first");
    await expect.poll(() => gemini.requests).toHaveLength(1);
    employee.says("second");
    telegram.redeliver(first.update);
    colleague.says("other");
    await telegram.confirmed();
    await telegram.nextMessage(colleague.id, "Heard other");
    release();
    await telegram.nextMessage(employee.id, "Heard second");
    expect(telegram.messages(employee.id).map(({ text }) => text)).toEqual(["Heard first", "Heard second"]);
    expect(telegram.calls.map(({ method }) => method)).not.toContain("getUpdates");
  });

  test("a wrong secret and a broken body change nothing, and polling can take over again", async () => {
    const { desk, telegram, lead, expense, view, health } = await openDesk({ env: WEBHOOK });
    await expect.poll(health).toMatchObject({ connected: true });
    const run = await expense();
    const toast = lead.taps(await telegram.nextCard(lead.id), "Approve");
    const post = (body, secret) =>
      desk.post("/telegram/webhook", body, undefined, { "x-telegram-bot-api-secret-token": secret });
    expect((await post(telegram.updates[0], "wrong")).status).toBe(401);
    expect((await post(telegram.updates[0], "")).status).toBe(401);
    expect(await post({ hello: 1 }, "hook-secret")).toMatchObject({
      status: 400,
      body: { code: "invalid_update" },
    });
    expect((await post("text", "hook-secret")).status).toBe(400);
    expect((await post({ update_id: 1, message: { chat: null } }, "hook-secret")).status).toBe(200);
    expect((await view(run)).status).toBe("waiting");

    await desk.restart(() => delete desk.env.TELEGRAM_WEBHOOK_SECRET);
    expect(await toast).toBe("Approved.");
  });
});

describe("outages", () => {
  test("an update that could not be stored is not confirmed, and so is not lost", async () => {
    const { desk, telegram, employee, health } = await openDesk();
    await expect.poll(health).toMatchObject({ connected: true });
    const full = vi.spyOn(desk.app.store, "transaction").mockRejectedValue(new Error("The disk is full."));
    employee.says("/help");
    await expect.poll(health).toEqual({ connected: false, detail: "The disk is full." });
    const polls = () => telegram.calls.filter(({ method }) => method === "getUpdates").length;
    const before = polls();
    await telegram.until(() => polls() > before);
    full.mockRestore();
    await telegram.nextMessage(employee.id, "/pending");
  });

  test("a tap is answered while its chat waits for a download", async () => {
    const { telegram, lead, expense } = await openDesk();
    await expense();
    const card = await telegram.nextCard(lead.id);
    telegram.fail("download", "hang");
    lead.sendsFile("slow.pdf", Buffer.from("%PDF"));
    await telegram.until(() => telegram.calls.some(({ method }) => method === "download"));
    expect(await lead.taps(card, "Approve")).toBe("Approved.");
    telegram.outage();
  });

  test("a file that never comes stops holding up its chat", async () => {
    const { desk, telegram, lead } = await openDesk();
    telegram.fail("download", 500, { times: 1000 });
    lead.sendsFile("stuck.pdf", Buffer.from("%PDF"));
    lead.says("/pending");
    await expect
      .poll(() => desk.advance(30_000).then(() => telegram.messages(lead.id).map(({ text }) => text)))
      .toEqual(["Nothing is waiting for you."]);
  });

  test("while Telegram is down cards wait; after over 150 s approvers are told to tap again", async () => {
    const { desk, telegram, lead, expense, health, paid } = await openDesk();
    await expense(200, "before");
    const card = await telegram.nextCard(lead.id);
    await expect.poll(health).toMatchObject({ connected: true });
    const end = telegram.outage();
    await expect
      .poll(health)
      .toMatchObject({ connected: false, detail: expect.stringContaining("can't be reached") });
    lead.taps(card, "Approve");
    await expense(300, "during");
    await desk.advance(151_000);
    end();
    await telegram.nextMessage(lead.id, "tap again");
    await telegram.nextCard(lead.id, "during");
    expect(await lead.taps(card, "Approve")).toBe("Approved.");
    await expect.poll(paid).toEqual([200]);
  });

  test("the notice follows a long stop of the service, but neither a short one nor a quiet day", async () => {
    const { desk, telegram, cfo, expense, ask } = await openDesk({ directory: false });
    await expense();
    await expense(300);
    await telegram.nextCard(APPROVALS_CHAT, "$300");
    await ask(cfo, "/help");
    await desk.advance(3_600_000);
    await desk.restart(() => desk.clock.move(100_000));
    await ask(cfo, "/help");
    const notices = () => telegram.sent.filter(({ text }) => text.includes("tap again"));
    expect(notices()).toEqual([]);
    await desk.restart(() => desk.clock.move(200_000));
    await expect.poll(notices).toHaveLength(1);
  });

  test("a second poller is named in the health, and polling goes on when it leaves", async () => {
    const { telegram, employee, health, ask } = await openDesk();
    await telegram.until(() => telegram.calls.some(({ params }) => params.timeout > 0));
    await fetch(`${telegram.url}/bot${TOKEN}/getUpdates`);
    await expect
      .poll(health)
      .toMatchObject({ connected: false, detail: expect.stringContaining("Another program") });
    await ask(employee, "/help");
    await ask(employee, "/help");
    await expect.poll(health).toMatchObject({ connected: true });
  });

  test("a 429 holds that chat for as long as Telegram says, and no other", async () => {
    const { desk, telegram, lead, employee, expense, ask } = await openDesk();
    telegram.fail("sendMessage", 429, { retryAfter: 600 });
    await expense();
    await telegram.until(() => telegram.refused.length > 0);
    await ask(employee, "/help");
    expect(telegram.messages(lead.id)).toEqual([]);
    await desk.advance(601_000);
    await telegram.nextCard(lead.id);
  });

  test("past its burst a group is paced by the clock", async () => {
    let now = 0;
    const pacer = createPacer({ now: () => now });
    for (let sent = 0; sent < 20; sent++, now += 34) await pacer.turn("-1", "send");

    await pacer.turn("-1", "edit");
    await pacer.turn("2", "send");
    now = 3000;
    await pacer.turn("-1", "send");
    await expect(pacer.turn("-1", "send")).rejects.toMatchObject({ afterMs: 3000 });
  });
});

describe("chats that change", () => {
  test("an approver who never started the bot is reached in the approvals chat, then directly", async () => {
    const { desk, telegram, expense } = await openDesk({
      files: {
        "people.yaml": [
          { id: "employee", manager: "boss" },
          { id: "boss", telegram: 2002 },
        ],
      },
    });
    await expense();
    const shared = await telegram.nextCard(APPROVALS_CHAT);
    expect(await desk.app.outbox.undelivered()).toMatchObject([
      { person: "boss", error: expect.stringContaining("initiate conversation") },
    ]);
    const boss = telegram.user(2002);
    boss.says("/start");
    await boss.taps(await telegram.nextCard(boss.id), "Approve");
    await telegram.shows(shared, "Approved by");
  });

  test("a waiting card follows an account that is corrected or linked, and tells one who left no more", async () => {
    const people = (boss, more = []) => ({
      "people.yaml": [{ id: "employee", manager: boss.id }, boss, ...more],
    });
    const { desk, telegram, lead, cfo, expense } = await openDesk({
      files: people({ id: "boss", telegram: 2002 }),
      env: { TELEGRAM_CHAT_ID: "" },
    });
    const change = (files) => {
      writeFiles(desk.env.FLOWS_DIR, files);
      return desk.app.people.reload();
    };
    const run = await expense();
    await expect.poll(() => desk.app.outbox.undelivered()).toMatchObject([{ refused: true }]);
    await change(people({ id: "boss", telegram: lead.id }));
    const first = await telegram.nextCard(lead.id);
    expect(await desk.app.outbox.undelivered()).toEqual([]);

    await change(people({ id: "successor" }));
    await telegram.shows(first, "Waiting for successor");
    cfo.says(`/link ${await desk.app.people.createLinkCode("successor")}`);
    const second = await telegram.nextCard(cfo.id);
    await desk.app.approvals.comment(run.ticketId, "It was a clinic", as("employee"));
    await telegram.shows(second, "a clinic");
    await cfo.taps(second, "Approve");
    await telegram.shows(first, "Approved by");
    expect(telegram.messages(lead.id).map(({ text }) => text.includes("clinic"))).toEqual([false]);
  });

  test("a waiting card reaches an approvals chat that is set, corrected or joined later", async () => {
    const { desk, telegram, expense } = await openDesk({ directory: false, env: { TELEGRAM_CHAT_ID: "" } });
    const refusedBy = (chat) =>
      expect.poll(() => desk.app.outbox.undelivered()).toMatchObject([{ refused: true, place: { chat } }]);
    await expense();
    await desk.restart(() => Object.assign(desk.env, { TELEGRAM_CHAT_ID: "-404" }));
    await refusedBy("-404");
    telegram.chat(APPROVALS_CHAT).kicked = true;
    await desk.restart(() => Object.assign(desk.env, { TELEGRAM_CHAT_ID: String(APPROVALS_CHAT) }));
    await refusedBy(String(APPROVALS_CHAT));
    await desk.restart(() => Object.assign(telegram.chat(APPROVALS_CHAT), { kicked: false }));
    await telegram.nextCard(APPROVALS_CHAT);
    await expect.poll(() => desk.app.outbox.undelivered()).toEqual([]);
    expect(telegram.messages(APPROVALS_CHAT)).toHaveLength(1);
  });

  test("the requester hears when the approver has blocked the bot and no other route is left", async () => {
    const { telegram, employee, lead } = await openDesk({ env: { TELEGRAM_CHAT_ID: "" } });
    lead.blocksBot();
    employee.says("Reimburse $200 for travel");
    await telegram.nextMessage(employee.id, /(not|n't).*(deliver|reach)/);
  });

  test("cards follow the approvals group when it becomes a supergroup, also after a restart", async () => {
    const { desk, telegram, lead, expense, paid } = await openDesk({
      directory: false,
      telegram: { approvalsChat: -555 },
    });
    const run = await expense(200, "before");
    await telegram.nextCard(-555);
    await expect.poll(() => desk.app.outbox.copies(run.ticketId)).toMatchObject([{ posted: {} }]);
    telegram.migrate(-555, -100555);
    await expense(300, "during");
    const cards = [await telegram.nextCard(-100555, "before"), await telegram.nextCard(-100555, "during")];
    await desk.restart();
    await expense(400, "after");
    cards.push(await telegram.nextCard(-100555, "after"));
    for (const card of cards) {
      expect(await lead.taps(card, "Approve")).toBe("Approved.");
      await telegram.shows(card, "Approved by");
    }
    await expect.poll(paid).toEqual([200, 300, 400]);
    expect(telegram.messages(-100555)).toHaveLength(3);
  });
});

describe("setting up", () => {
  test("the check names a wrong token, server or chat, and who can't be reached", async () => {
    const { desk, telegram, lead } = await openDesk();
    const faults = async () => (await desk.app.chats[0].check()).filter(({ level }) => level !== "ok");
    expect(await faults()).toEqual([]);
    telegram.chaos = (method) => (method === "getMe" ? "gateway" : undefined);
    expect(await faults()).toMatchObject([
      { text: expect.stringMatching(/not Telegram's.*TELEGRAM_API_ROOT/) },
    ]);
    telegram.chaos = undefined;
    lead.blocksBot();
    telegram.chat(APPROVALS_CHAT).kicked = true;
    expect(await faults()).toMatchObject([
      { level: "problem", text: expect.stringContaining("kicked") },
      {
        level: "warning",
        text: expect.stringContaining("Team Lead"),
        fix: expect.stringContaining("t.me/countersign_bot"),
      },
    ]);
    await desk.restart(() => Object.assign(desk.env, { TELEGRAM_CHAT_ID: String(-APPROVALS_CHAT) }));
    expect((await faults())[0].fix).toContain(`minus sign: try TELEGRAM_CHAT_ID=${APPROVALS_CHAT}.`);
    await desk.restart(() => Object.assign(desk.env, { TELEGRAM_API_KEY: "1:wrong-token" }));
    expect(await faults()).toEqual([{ level: "problem", text: expect.stringContaining("TELEGRAM_API_KEY") }]);
  });

  test("init's steps check the token, learn the chat and send a test card", async () => {
    const { telegram } = await fakes();
    await expect(telegramSetup({ token: "1:wrong", apiRoot: telegram.url }).checkToken()).rejects.toThrow(
      "@BotFather",
    );
    const setup = telegramSetup({ token: TOKEN, apiRoot: telegram.url });
    expect(await setup.checkToken()).toBe("countersign_bot");
    const waiting = setup.waitForChat(new AbortController().signal);
    telegram.user(1001).says("/start", { in: APPROVALS_CHAT });
    expect(await waiting).toEqual({ id: String(APPROVALS_CHAT), title: "Approvals" });
    await telegram.confirmed();
    await setup.sendTestCard(String(APPROVALS_CHAT));
    await telegram.nextMessage(APPROVALS_CHAT, "Telegram is set up");
  });
});

test("any card is one that Telegram takes, and nothing in it comes alive", () => {
  const piece = fc.constantFrom(
    "<b>",
    "</code>",
    "&",
    "&lt;",
    "😀",
    "\ud83d",
    "\n",
    " ",
    "@someone",
    "/cancel",
    "a.com",
    "x",
  );
  const text = fc
    .tuple(fc.string({ unit: piece, minLength: 1 }), fc.constantFrom(1, 1, 1, 400))
    .map(([unit, times]) => unit.repeat(times));
  const list = (item, maxLength) => fc.array(item, { maxLength, size: "max" });
  const card = fc.record({
    title: text,
    requester: text,
    prompt: text,
    fields: list(fc.record({ label: text, value: text, was: text }), 60),
    thread: list(fc.record({ by: text, text }), 10),
    notes: list(text, 6),
    verdict: fc.record({ tone: fc.constant("good"), text }),
    attachments: list(fc.record({ name: text }), 10),
    buttons: list(fc.record({ label: text, action: fc.constant("pick"), data: fc.constant("pick:t") }), 120),
  });
  fc.assert(
    fc.property(card, (any) => {
      const { html, keyboard } = renderCard(any, "UTC");
      readKeyboard({ inline_keyboard: keyboard });
      const types = readText(html, { parse_mode: "HTML" }, 4096).entities.map(({ type }) => type);
      expect(types.filter((type) => ["url", "mention", "bot_command"].includes(type))).toEqual([]);
    }),
    { seed: 7, numRuns: 60 },
  );
});
