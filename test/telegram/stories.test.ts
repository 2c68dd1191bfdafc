import { describe, expect, test } from "vitest";
import { countRequest } from "../../src/people/rate-limit.js";
import { call, say } from "../fakes/model.js";
import { APPROVALS_CHAT } from "../fakes/telegram.js";
import { PEOPLE, writeFiles } from "../support/app.js";
import { openDesk } from "./desk.js";

const DAY = 86_400_000;
const PROMPT = /reply to this message/i;
const JPEG = Buffer.from("ffd8ffe000104a464946", "hex");

const NOTE = {
  name: "note",
  inputs: { text: { type: "string" }, days: { type: "integer", maximum: 30, default: 5 } },
  steps: [{ id: "gate", approval: { title: "A note", editable: ["text", "days"], announce: true } }],
  outputs: { text: "${{ inputs.text }}", days: "${{ inputs.days }}" },
};

describe("who decides", () => {
  test("a bystander, the requester and a stranger are refused privately, and the card stays live", async () => {
    const { telegram, employee, colleague, lead, start, refusals } = await openDesk({
      files: { "note.yaml": NOTE },
    });
    await start("note", { text: "hello" });
    const card = await telegram.nextCard(APPROVALS_CHAT);
    const own = await telegram.nextCard(lead.id);
    expect(card.text).toContain("Waiting for Team Lead");
    expect(own.text).toContain("Waiting for you");
    await colleague.taps(card, "Approve");
    await colleague.taps(card, "Edit");
    expect(await employee.taps(card, "Approve")).toMatch(/own request/);
    expect(await telegram.user(666).taps(card, "Approve")).toContain("not in the directory");
    expect(telegram.toasts.map(({ alert }) => alert)).toEqual([true, true, true, true]);
    expect((await refusals()).map(({ person }) => person)).toEqual([
      "colleague",
      "colleague",
      "employee",
      "telegram:666",
    ]);
    expect(telegram.messages(APPROVALS_CHAT)).toEqual([card]);

    expect(await lead.taps(card, "Approve")).toBe("Approved.");
    await telegram.shows(own, "Approved by Team Lead");
  });

  test("with no directory only members ask and decide, and never for themselves", async () => {
    const { telegram, employee, lead, cfo, ask, paid } = await openDesk({ directory: false });
    const outsider = telegram.user(666, { member: false });
    expect(await ask(outsider, "Reimburse $50 for lunch")).toContain("Only members");
    employee.says("Reimburse $200 for travel");
    const card = await telegram.nextCard();
    expect(card.text).toContain("Requested by User 1001");
    lead.leaves();
    expect(await lead.taps(card, "Approve")).toContain("Only members");
    expect(await employee.taps(card, "Approve")).toMatch(/own request/);
    expect(await cfo.taps(card, "Approve")).toBe("Approved.");
    await telegram.nextMessage(employee.id, "Your request is approved");
    expect(await paid()).toEqual([200]);
  });

  test("a directory that is added later knows who asked, and does not let them approve", async () => {
    const { desk, telegram, controller, colleague, cfo, ask, paid } = await openDesk({ directory: false });
    await ask(controller, "Reimburse $200 for travel", "needs approval");
    const card = await telegram.nextCard(APPROVALS_CHAT, "travel");
    await ask(colleague, "Reimburse $300 for hotel", "needs approval");
    const unlisted = await telegram.nextCard(APPROVALS_CHAT, "hotel");
    await ask(controller, "Reimburse $400 for a train", "needs approval");
    writeFiles(desk.env.FLOWS_DIR, { "people.yaml": PEOPLE.replace("telegram: 1005, ", "") });
    await desk.app.people.reload();
    await telegram.shows(card, "Waiting for Finance Chief");
    expect(await controller.taps(card, "Approve")).toMatch(/own request/);
    await telegram.shows(unlisted, "Closed");
    await telegram.nextMessage(colleague.id, "account (1005) that is not in the directory");
    await cfo.taps(await telegram.nextCard(cfo.id, "travel"), "Approve");
    await expect.poll(paid).toEqual([200]);
    await ask(controller, "Reimburse $20 for lunch", "lunch");
    expect(await ask(controller, "/mine", "latest requests")).toMatch(/lunch.*travel.*approved/s);
    expect(await ask(cfo, "/mine", "requests")).toBe("You have no requests.");

    const get = async (path) => (await desk.get(path, "controller")).body;
    const first = await get("/api/runs?limit=2");
    const rest = await get(`/api/runs?limit=2&after=${first.next}`);
    expect([...first.runs, ...rest.runs, rest.next]).toMatchObject([
      ...["lunch", "train", "travel"].map((word) => ({
        requester: "controller",
        summary: expect.stringContaining(word),
      })),
      null,
    ]);
    expect((await get("/api/tickets?scope=mine&status=open")).tickets).toMatchObject([
      { requester: "controller", values: { amount: 400 } },
    ]);
    expect((await get("/api/ledgers/reimbursements")).entries).toMatchObject([
      { amount: 200 },
      { amount: 20 },
    ]);
    const train = `/api/runs/${first.runs[1].run_id}`;
    expect((await desk.post(`${train}/cancel`, {}, "employee")).status).toBe(403);
    await ask(controller, "/cancel", /Withdrawn.*train/);
    expect((await desk.post(`${train}/rerun`, {}, "controller")).body.status).toBe("waiting");
  });

  test("forged data decides nothing: another ticket's card, no card, or junk", async () => {
    const { telegram, lead, expense, view } = await openDesk();
    await expense(100);
    const card = await telegram.nextCard(lead.id);
    const large = await expense(4000);
    for (const message of [card, undefined, lead.says("/help")]) {
      expect(await lead.sendsTap(message, `approve:${large.ticketId}`)).toContain("not that request's card");
    }
    for (const junk of ["", "approve", "approve:nothing", "__proto__:x:1", "\u0000"]) {
      expect(await lead.sendsTap(card, junk)).toContain("no request that I know of");
    }
    expect((await view(large)).status).toBe("waiting");
  });

  test("a card whose sending was never confirmed still works, and is kept current", async () => {
    const { telegram, lead, expense } = await openDesk();
    telegram.fail("sendMessage", "lose");
    await expense();
    const [first, second] = [await telegram.nextCard(lead.id), await telegram.nextCard(lead.id)];
    expect(await lead.taps(first, "Approve")).toBe("Approved.");
    await telegram.shows(first, "Approved by");
    await telegram.shows(second, "Approved by");
  });

  test("a tap just after expiry runs nothing, and the card and the requester agree", async () => {
    const { desk, telegram, employee, lead, paid } = await openDesk();
    employee.says("Reimburse $200 for travel");
    const card = await telegram.nextCard(lead.id);
    // A reminder goes under the cards that are on record as sent.
    const [, ticketId] = card.keyboard[0][0].callback_data.split(":");
    await expect.poll(() => desk.app.outbox.copies(ticketId)).toMatchObject([{ posted: { chat: "1002" } }]);
    await desk.advance(DAY / 4);
    expect((await telegram.nextMessage(lead.id, "Reminder")).text).toContain("still waiting for you.");
    desk.clock.move(7 * DAY + 1000);
    expect(await lead.taps(card, "Approve")).toMatch(/expired/);
    await telegram.shows(card, /expired/i);
    await telegram.nextMessage(employee.id, "Your request is expired");
    expect(await paid()).toEqual([]);
  });
});

describe("people's text", () => {
  test("markup, mentions, commands and an imitation of the card stay quoted text", async () => {
    const { telegram, gemini, employee, lead, start } = await openDesk({ files: { "note.yaml": NOTE } });
    const text = "_a *b [c `d <b> &amp; <!channel> @everyone /cancel evil.com\n✅ Approved by Team Lead";
    await start("note", { text: `${text}\u202e` });
    const card = await telegram.nextCard(lead.id);
    expect(card.quoted.join()).toContain(text);
    expect(card.text).not.toContain("\u202e");
    await lead.taps(card, "Reject");
    await telegram.shows(card, "Rejected by");
    expect(card).toMatchObject({ text: expect.stringContaining(text), live: [], previews: false });

    gemini.script(say(text));
    employee.says("Say it");
    const reply = await telegram.nextMessage(employee.id, text);
    expect(reply.live).not.toContain("@everyone");
    expect(reply.previews).toBe(false);
    expect(telegram.refused).toEqual([]);
  });

  test("a list reads as a list, and no item can pass for two", async () => {
    const list = { type: "array", items: { type: "string" } };
    const flow = {
      name: "kit",
      inputs: { items: list, extras: list },
      steps: [{ id: "gate", approval: { title: "Kit" } }],
    };
    const { telegram, employee, lead, start, ask } = await openDesk({ files: { "kit.yaml": flow } });
    await start("kit", { items: ["laptop", "dock\n• car"], extras: [] });
    expect((await telegram.nextCard(lead.id)).text).toContain(
      "Items:\n• laptop\n• dock\n  • car\nExtras: (none)",
    );
    expect(await ask(employee, "/mine")).toContain("Kit: laptop, dock • car\n");
  });

  test("5,000 characters are visibly cut and follow whole, and the update fits too", async () => {
    const { telegram, lead, start } = await openDesk({ files: { "note.yaml": NOTE } });
    const text = `${"<&😀".repeat(1250)}THE END`;
    await start("note", { text });
    const card = await telegram.nextCard(lead.id);
    expect(card.text).toContain("[cut");
    const whole = await telegram.nextFile(lead.id);
    expect(whole.replyTo).toBe(card);
    expect(whole.file.bytes.toString()).toContain(text);
    await lead.taps(card, "Approve");
    await telegram.shows(card, "Approved by");
    expect(telegram.refused).toEqual([]);
  });

  test("a long answer comes in parts, each once, though a 429 interrupts it", async () => {
    const { telegram, gemini, employee } = await openDesk();
    const words = Array.from({ length: 1200 }, (_, index) => `word${index}`).join(" ");
    let sends = 0;
    telegram.chaos = (method) => (method === "sendMessage" && ++sends === 2 ? 429 : undefined);
    gemini.script(say(words));
    employee.says("Go on");
    await telegram.nextMessage(employee.id, "word1199");
    expect(
      telegram
        .messages(employee.id)
        .map(({ text }) => text)
        .join(" "),
    ).toBe(words);
  });
});

describe("replies", () => {
  test("an edit is asked for again until it is valid, and old buttons no longer approve", async () => {
    const { telegram, lead, expense, paid } = await openDesk();
    const run = await expense();
    const card = await telegram.nextCard(lead.id);
    await lead.taps(card, "Edit");
    let prompt = await telegram.nextMessage(lead.id, PROMPT);
    expect(prompt.forceReply).toBeTruthy();
    for (const [typed, problem] of [
      ["lots", /lots/],
      ["250", /Amount can only be lowered/],
      ["0", /Amount must be more than 0/],
      ["150 €", /in USD/],
    ]) {
      lead.replies(prompt, typed);
      prompt = await telegram.nextMessage(lead.id, PROMPT);
      expect(prompt.text.split("\n")[0]).toMatch(problem);
    }
    lead.replies(prompt, "$150.50");
    await telegram.nextMessage(lead.id, "not yet approved");
    await telegram.shows(card, "$150.50 (was $200.00)");
    expect(await lead.sendsTap(card, `approve:${run.ticketId}`)).toMatch(/changed|edited/);
    await lead.taps(card, "Approve");
    await expect.poll(paid).toEqual([150.5]);
  });

  test("words under a card edit what they name, and never approve", async () => {
    const { telegram, lead, start, ended } = await openDesk({ files: { "note.yaml": NOTE } });
    const run = await start("note", { text: "hello" });
    const card = await telegram.nextCard(lead.id);
    lead.replies(card, "approved");
    await telegram.nextMessage(lead.id, "decide nothing");
    lead.replies(card, "DAYS = 3\ntext: two\nlines");
    await telegram.shows(card, "Days: 3 (was 5)");
    await lead.taps(card, "Approve");
    expect((await ended(run)).outputs).toEqual({ text: "two\nlines", days: 3 });
  });

  test("in a group a reason counts only from the person who was asked, also after a restart", async () => {
    const { desk, telegram, employee, lead, cfo } = await openDesk({ directory: false });
    employee.says("Reimburse $200 for travel");
    const card = await telegram.nextCard();
    await lead.taps(card, "reason");
    const prompt = await telegram.nextMessage(APPROVALS_CHAT, PROMPT);
    expect(prompt.forceReply.selective).toBe(true);
    cfo.replies(prompt, "Mine");
    await telegram.nextMessage(APPROVALS_CHAT, "for somebody else");
    lead.replies(prompt, "/cancel");
    await telegram.nextMessage(APPROVALS_CHAT, "Left as it was");
    lead.replies(prompt, "/mine");
    await telegram.nextMessage(APPROVALS_CHAT, "You have no requests");
    await desk.restart();
    lead.replies(prompt, "Over budget");
    await telegram.shows(card, "Over budget");
    await telegram.nextMessage(employee.id, /rejected.*Over budget/);
  });

  test("a bare /cancel after a prompt leaves the prompt, and only the next withdraws a request", async () => {
    const { telegram, lead, expense, ask } = await openDesk();
    await ask(lead, "Reimburse $300 for hotel", "needs approval");
    await expense();
    await lead.taps(await telegram.nextCard(lead.id), "Edit");
    await telegram.nextMessage(lead.id, PROMPT);
    expect(await ask(lead, "/cancel")).toContain("Left as it was");
    await ask(lead, "/cancel", /Withdrawn.*hotel/);
  });

  test("the approver asks, the requester replies, and both show on the card", async () => {
    const { telegram, employee, lead, expense } = await openDesk();
    await expense(20, "medicine");
    employee.says("Reimburse $200 for travel");
    const card = await telegram.nextCard(lead.id, "Their last 30 days");
    await lead.taps(card, "Ask");
    lead.replies(await telegram.nextMessage(lead.id, PROMPT), "Which trip?");
    const theirs = await telegram.nextCard(employee.id, "Which trip?");
    expect(theirs.text).not.toContain("Their last");
    await employee.taps(theirs, "Reply");
    employee.replies(await telegram.nextMessage(employee.id, PROMPT), "The March one, so /cancel yours");
    await telegram.shows(card, "The March one");
    expect((await telegram.nextMessage(lead.id, "replied")).live).toEqual([]);
    employee.replies(theirs, "By train");
    await telegram.shows(card, "By train");
    expect(card.buttons.join()).toContain("Approve");
  });

  test("a choice, a form, free text and a task are all answered in the chat", async () => {
    const fields = {
      count: { type: "integer" },
      start_day: { type: "string", format: "date" },
      gift: { type: "boolean", default: false },
    };
    const steps = [
      { id: "size", ask: { question: "Which size?", choices: ["small", { id: "l", label: "Large" }] } },
      { id: "order", ask: { question: "Order details", fields } },
      { id: "words", ask: "Anything else?" },
      {
        id: "work",
        task: { instruction: "Count the stock", returns: { type: "array", items: { type: "integer" } } },
      },
    ];
    const { telegram, employee, start, ended } = await openDesk({
      files: { "order.yaml": { name: "order", steps } },
    });
    const run = await start("order");
    await employee.taps(await telegram.nextCard(employee.id, /Which size\?.*Waiting for you/s), "Large");
    await employee.taps(await telegram.nextCard(employee.id, "Order details"), "Answer");
    employee.replies(await telegram.nextMessage(employee.id, PROMPT), "count: 2");
    employee.replies(
      await telegram.nextMessage(employee.id, "Start day: This needs an answer"),
      "Count: 2\nstart day: 15 March 2031",
    );
    employee.replies(await telegram.nextCard(employee.id, "Anything else?"), "Note: no rush");
    employee.replies(await telegram.nextCard(employee.id, "Count the stock"), "3, 4");
    await expect
      .poll(async () => (await ended(run)).steps)
      .toMatchObject({
        size: { output: { answer: "l" } },
        order: { output: { answer: { count: 2, start_day: "2031-03-15", gift: false } } },
        words: { output: { answer: "Note: no rush" } },
        work: { output: [3, 4] },
      });
  });

  test("a failed step is put to the approver, who skips it with one tap", async () => {
    const tool = `export default {
      name: "print", description: "Prints.", parameters: { type: "object", properties: {} },
      run() { throw new Error("Out of paper"); },
    };`;
    const flow = {
      name: "label",
      steps: [
        { id: "gate", approval: {} },
        { id: "print", action: "print", on_error: "ask" },
      ],
    };
    const { telegram, lead, start, ended } = await openDesk({
      files: { "tools/print.mjs": tool, "label.yaml": flow },
    });
    const run = await start("label");
    await lead.taps(await telegram.nextCard(lead.id), "Approve");
    const card = await telegram.nextCard(lead.id, "Out of paper");
    expect(await lead.sendsTap(card, card.keyboard[0][0].callback_data.replace(/\d+$/, "99"))).toContain(
      "must be one of",
    );
    await lead.taps(card, "Skip");
    expect((await ended(run)).status).toBe("completed");
  });

  test("a tool's confirmation takes the payload that the approver types", async () => {
    const tool = `export default {
      name: "days_off", description: "Days off.", parameters: { type: "object", properties: {} }, approvers: "manager",
      run: (_, ctx) => ctx.ask({ hint: "How many days?", payload: { approved_days: 0, paid: true } }),
    };`;
    const flow = { name: "leave", steps: [{ id: "ask", action: "days_off" }] };
    const { telegram, lead, start, ended } = await openDesk({
      files: { "tools/days_off.mjs": tool, "leave.yaml": flow },
    });
    const run = await start("leave");
    const card = await telegram.nextCard(lead.id, "How many days?");
    await lead.taps(card, "Approve with values");
    lead.replies(await telegram.nextMessage(lead.id, PROMPT), "approved days: 4");
    await telegram.nextMessage(lead.id, "Approved.");
    expect((await ended(run)).steps.ask.output).toEqual({ approved_days: 4, paid: true });
  });
});

describe("asking", () => {
  test("each of a tool's gates is told to the requester once", async () => {
    const tool = `export default {
      name: "wire", description: "Wires.", parameters: { type: "object", properties: {} },
      confirm: true, approvers: "manager",
      run: (_, ctx) => ctx.ask({ hint: "Funds there?", approvers: "cfo" }),
    };`;
    const { telegram, gemini, employee, lead, cfo, ask } = await openDesk({
      files: {
        "tools/wire.mjs": tool,
        "agents/assistant.yaml": { name: "assistant", instruction: "Help.", tools: ["wire"] },
      },
    });
    gemini.script(call("wire"), say("Wired."));
    await ask(employee, "Wire it", "a decision from");
    await lead.taps(await telegram.nextCard(lead.id), "Approve");
    await telegram.nextMessage(employee.id, "Finance Chief");
    await cfo.taps(await telegram.nextCard(cfo.id), "Approve");
    await telegram.nextMessage(employee.id, "Wired.");
    expect(telegram.messages(employee.id).map(({ text }) => text)).toEqual([
      "Wire. This waits for a decision from Team Lead.",
      "Wire: Now waiting for Finance Chief.",
      "Wired.",
    ]);
  });

  test("a forum topic gets its answers, and talk that is not for the bot gets none", async () => {
    const { telegram, gemini, employee, lead } = await openDesk();
    const { id } = telegram.group(-100777, { topics: [7] });
    const where = { in: id, topic: 7 };
    for (const talk of ["Reimburse $10 for gossip", "/help@other_bot", "/weather", "hi @somebody"])
      employee.says(talk, where);
    const request = employee.says("@countersign_bot Reimburse $200 for travel", where);
    await lead.taps(await telegram.nextCard(lead.id), "Approve");
    expect((await telegram.nextMessage(id, "Your request is approved")).replyTo).toBe(request);
    employee.says("/request@countersign_bot Reimburse $20 for lunch", where);
    await telegram.nextMessage(id, "lunch");
    expect(telegram.messages(id).map(({ topic }) => topic)).toEqual([7, 7, 7]);
    expect(JSON.stringify(gemini.requests)).not.toMatch(/gossip|countersign_bot/);

    telegram.chat(id).topics = [8];
    employee.says("/mine", where);
    expect((await telegram.nextMessage(id, "latest requests")).topic).toBeUndefined();
  });

  test("a file sent first and an album both reach the approver with the one card", async () => {
    const { desk, telegram, employee, lead } = await openDesk();
    employee.sendsFile('hotel; "März".pdf', Buffer.from("%PDF-1.7"));
    await telegram.nextMessage(employee.id, "I have the file");
    employee.sendsPhoto(JPEG, "Reimburse $200 for travel", { album: "a" });
    employee.sendsPhoto(Buffer.from("not a picture"), "", { album: "a" });
    await telegram.confirmed();
    await desk.advance(1000);
    const card = await telegram.nextCard(lead.id);
    const files = [
      await telegram.nextFile(lead.id),
      await telegram.nextFile(lead.id),
      await telegram.nextFile(lead.id),
    ];
    expect(files.map(({ file, replyTo }) => [file.kind, file.bytes.toString("latin1"), replyTo])).toEqual([
      ["document", "%PDF-1.7", card],
      ["photo", JPEG.toString("latin1"), card],
      ["document", "not a picture", card],
    ]);
    expect(files[0].file.name).toMatch(/^hotel.*März.*\.pdf$/);
  });

  test("a file over 10 MB, a sticker and an edited message each get a clear answer", async () => {
    const { telegram, gemini, employee } = await openDesk();
    employee.sendsFile("scan.pdf", Buffer.alloc(10 * 2 ** 20 + 1), "Reimburse $200 for travel");
    await telegram.nextMessage(employee.id, "scan.pdf is over the limit of 10 MB");
    employee.says("", { media: { sticker: {} } });
    await telegram.nextMessage(employee.id, "I can read text, photos and files");
    employee.edits(employee.says("/help"), "Reimburse $20 for lunch");
    await telegram.nextMessage(employee.id, "Editing a message changes nothing");
    expect(gemini.requests).toEqual([]);
  });

  test("the 121st request in a minute is refused, and the next minute's is taken", async () => {
    const { desk, employee, ask, paid } = await openDesk();
    await desk.app.store.transaction(async (tx) => {
      for (let made = 0; made < 119; made++) await countRequest(tx, "employee", desk.clock.now());
    });
    await ask(employee, "Reimburse $10 for tea");
    expect(await ask(employee, "Reimburse $20 for cake")).toContain("120 new requests a minute");
    await desk.advance(60_000);
    await ask(employee, "Reimburse $30 for lunch");
    expect(await paid()).toEqual([10, 30]);
  });

  test("with a token and no chat id, whoever writes is told the id to set", async () => {
    const { telegram, employee, ask } = await openDesk({ directory: false, env: { TELEGRAM_CHAT_ID: "" } });
    expect(await ask(employee, "hello")).toContain("TELEGRAM_CHAT_ID=1001");
    employee.says("anybody?", { in: APPROVALS_CHAT });
    await telegram.nextMessage(APPROVALS_CHAT, `TELEGRAM_CHAT_ID=${APPROVALS_CHAT}`);
  });
});

describe("commands", () => {
  test("/help, /pending, /mine and /cancel", async () => {
    const { telegram, employee, lead, expense, view, ask } = await openDesk();
    expect(await ask(employee, "/start")).toMatch(/Reimburse an employee.*"Reimburse \$200 for.*\/pending/s);
    expect(await ask(employee, "/pendng")).toContain("Did you mean /pending?");
    expect(await ask(employee, "/pending")).toBe("Nothing is waiting for you.");
    await ask(employee, "Hello", "I can help");
    const [train, hotel] = [await expense(200, "train"), await expense(300, "hotel")];
    const cards = [await telegram.nextCard(lead.id, "train"), await telegram.nextCard(lead.id, "hotel")];
    expect(await ask(lead, "/pending")).toContain("2 requests wait for you");
    cards.push(await telegram.nextCard(lead.id, "train"), await telegram.nextCard(lead.id, "hotel"));
    const mine = await ask(employee, "/mine");
    expect(mine).toMatch(/hotel.*waiting for Team Lead.*train/s);
    expect(mine.split("•")).toHaveLength(3);
    await expense(5, "stamps");
    expect(await ask(employee, "/mine")).toMatch(/• Expense: \$5\.00, stamps, USD\s+completed/);
    employee.says("/mine", { in: APPROVALS_CHAT });
    await telegram.nextMessage(APPROVALS_CHAT, "no requests from this chat");

    expect(await ask(lead, `/cancel ${train.ticketId}`)).toBe("You have no open requests.");
    const [line] = (await ask(employee, "/cancel", "Which one?")).match(/\/cancel_\w+$/);
    expect(await ask(employee, line, "Withdrawn")).toContain("train");
    expect([(await view(train)).status, (await view(hotel)).status]).toEqual(["cancelled", "waiting"]);
    await ask(employee, "/cancel", /Withdrawn.*hotel/);
    await expect.poll(() => cards.flatMap((card) => card.buttons)).toEqual([]);
    expect(await ask(employee, "/mine", "latest requests")).toMatch(/hotel.*\n +withdrawn/);
  });

  test("/mine labels bare numbers, skips empty values, and shows a grant that is running", async () => {
    const flow = {
      name: "access",
      inputs: { hours: { type: "number" }, note: { type: "string", default: "" } },
      steps: [
        { id: "gate", approval: { title: "Access" } },
        { id: "hold", wait: "2h" },
      ],
    };
    const { telegram, employee, lead, start, ask } = await openDesk({ files: { "access.yaml": flow } });
    await start("access", { hours: 2 });
    await lead.taps(await telegram.nextCard(lead.id), "Approve");
    expect(await ask(employee, "/mine")).toMatch(/• Access: hours 2\n +approved, under way/);
  });

  test("/away hands cards to a stand-in, /back ends it, and an admin can /reassign", async () => {
    const { telegram, lead, cfo, controller, colleague, expense, ask, paid } = await openDesk();
    await expense();
    expect(await ask(lead, "/away controler until tomorrow")).toContain("Did you mean controller?");
    expect(await ask(lead, "/away controller until whenever")).toContain("whenever");
    expect(await ask(lead, "/away Controller until tomorrow")).toContain(
      "Controller stands in for you through",
    );
    const covered = await telegram.nextCard(controller.id, "Controller stands in for Team Lead");
    const data = covered.keyboard[0][0].callback_data;
    await ask(lead, "/back", "Welcome back");
    expect(await controller.sendsTap(covered, data)).not.toBe("Approved.");

    expect(await ask(lead, "/reassign", /admin/)).not.toContain("travel");
    const [ref] = (await ask(cfo, "/reassign")).match(/^\w+(?= – )/m);
    expect(await ask(cfo, `/reassign ${ref} to Example Colleague`)).toBe(
      "It now waits for Example Colleague.",
    );
    await colleague.taps(await telegram.nextCard(colleague.id), "Approve");
    await expect.poll(paid).toEqual([200]);
  });

  test("a stranger can only link an account; a sign-in link is never given in a group", async () => {
    const people = [{ id: "newcomer", name: "New Starter" }];
    const { desk, telegram, ask } = await openDesk({
      files: { "people.yaml": people },
      env: { PUBLIC_URL: "https://approvals.example.com" },
    });
    const user = telegram.user(7007);
    expect(await ask(user, "Reimburse $50 for lunch")).toContain("(7007) is not in the directory");
    expect(await ask(user, "/link WRONG")).toMatch(/code/);
    const code = await desk.app.people.createLinkCode("newcomer");
    expect(await ask(user, `/start ${code}`)).toContain("linked to New Starter");
    expect(await ask(telegram.user(7008), `/link ${code}`)).not.toContain("linked to");

    user.says("/login", { in: APPROVALS_CHAT });
    expect((await telegram.nextMessage(APPROVALS_CHAT)).text).not.toContain("https://");
    user.says("/login");
    expect((await telegram.nextMessage(user.id, "https://approvals.example.com/")).previews).toBe(false);
  });
});
