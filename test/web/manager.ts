import { expect, test } from "vitest";
import { storeAttachment } from "../../src/approvals/attachments.js";
import { as } from "../support/app.js";
import {
  button,
  card,
  checkPage,
  company,
  dialog,
  EXPENSE,
  field,
  MODES,
  PNG,
  press,
  see,
  visit,
} from "./visit.js";

const KINDS = {
  "survey.yaml": `
name: survey
steps:
  - { id: pick, needs: [], ask: { question: Which room?, choices: [small, large], who: manager } }
  - id: form
    needs: []
    ask: { question: Catering, who: manager, fields: { guests: { type: integer, maximum: 50 }, vegan: { type: boolean } } }
  - { id: free, needs: [], ask: { question: Any wishes?, who: manager } }
  - id: work
    needs: []
    task: { instruction: Book it, who: manager, returns: { type: object, properties: { booking: { type: string } } } }
  - { id: days, needs: [], action: days_off }
`,
  "tools/days_off.mjs": `export default {
  name: "days_off", description: "Days off.", parameters: { type: "object" }, approvers: "manager",
  run: (_, ctx) => ctx.ask({ hint: "How many days?", payload: { approved_days: 0 } }),
};`,
  "shaky.yaml": `
name: shaky
steps: [{ id: check, action: assert.equals, with: { expected: 1, actual: 2 }, on_error: ask }]
`,
  "echo.yaml": `
name: echo
inputs: { size: { type: number } }
steps: [{ id: last, set: "\${{ inputs.size }}" }]
`,
};

const OUTAGE = `
name: outage
inputs: { from: { type: string, format: date-time }, label: { type: string } }
steps:
  - { id: gate, approval: { title: Outage } }
  - { id: check, action: assert.equals, with: { expected: 1, actual: 2 } }
`;

export function managerStories() {
  test.each(MODES)("in %s mode, views a receipt, edits, asks and gives a reason", async (mode) => {
    const desk = await company({ mode });
    const page = await visit(desk, "/inbox", {
      person: "lead",
      expected: /status of 422/,
      phone: mode === "secure",
    });
    await see(page, "Nothing is waiting for you");
    const receipt = await desk.app.store.transaction((tx) =>
      storeAttachment(tx, { owner: "employee", name: "hotel.png", type: "image/png", bytes: PNG }),
    );
    await desk.start("expense", { amount: 400, purpose: "hotel" }, { attachments: [receipt.id] });
    const dinner = await desk.claim(150, "dinner");

    if (mode === "secure") await press(page, "Filters");
    await field(page, "Kind").waitFor();
    await press(card(page, "hotel"), /hotel\.png/);
    await expect
      .poll(() =>
        dialog(page)
          .getByRole("img")
          .evaluate((image) => image.naturalWidth),
      )
      .toBe(1);
    await page.keyboard.press("Escape");

    await press(card(page, "hotel"), "Edit");
    await field(page, "Amount").fill("900");
    await press(card(page, "hotel"), "Approve");
    await see(card(page, "hotel").getByRole("alert"), "can only be lowered");
    await field(page, "Amount").fill("$320");
    await see(page.getByRole("region", { name: "Before and after" }).locator("del"), "400");
    await see(page.getByRole("region", { name: "Before and after" }).locator("ins"), "320");
    await checkPage(page);
    await press(card(page, "hotel"), "Approve");
    await see(page, "You approved Reimbursement");
    await expect.poll(desk.recorded).toMatchObject([{ amount: 320, purpose: "hotel" }]);

    await press(page, "Ask a question");
    await field(page, "Your question").fill("With whom?");
    await press(page, "Send question");
    await see(page.getByRole("blockquote"), "With whom?");
    await desk.app.approvals.comment(dinner.ticketId, "Alone.", as("employee"));
    await see(page.getByRole("blockquote"), "Alone.");
    await press(page, "Add a reason");
    await field(page, "Reason").fill("Only with clients.");
    await press(page, "Reject");
    await see(page, "You rejected Reimbursement");
    expect((await desk.ticket(dinner)).settlement).toMatchObject({
      by: "lead",
      outcome: "rejected",
      reason: "Only with clients.",
    });
  });

  test("is told when a ticket has just been edited or settled, and changes nothing", async () => {
    const desk = await company({
      files: { "expense.yaml": EXPENSE.replace("approvers: manager", "approvers: [lead, controller]") },
    });
    const [edited, settled] = [await desk.claim(500, "flight"), await desk.claim(250, "books")];
    const page = await visit(desk, "/inbox", { expected: /status of 409/ });
    await card(page, "books").waitFor();

    // The card has caught up, but nothing shows that its reader has.
    await desk.decide(edited, { decision: "edit", edits: { amount: 450 } }, "controller");
    await see(card(page, "flight"), "just edited");
    await press(card(page, "flight"), "Approve");
    await see(card(page, "flight").getByRole("alert"), "edited since you saw it");
    expect(await desk.ticket(edited)).toMatchObject({ status: "open", votes: [] });
    await press(card(page, "flight"), "Approve");
    await expect.poll(desk.recorded).toMatchObject([{ amount: 450 }]);

    // The other decision lands while this one is on its way.
    await page.route("**/decision*", async (route) => {
      await desk.decide(settled, { decision: "reject" }, "controller");
      await route.continue();
    });
    await press(card(page, "books"), "Approve");
    await see(card(page, "books").getByRole("alert"), "already rejected by Controller");
    expect(await button(card(page, "books"), "Approve").count()).toBe(0);
    expect(await desk.recorded()).toHaveLength(1);
  });

  test("finds the live card first when the link was to an earlier stage", async () => {
    const desk = await company();
    const run = await desk.claim(6000, "a stand");
    await desk.decide(run, { decision: "approve" });
    await desk.app.engine.settled(run.runId);
    const page = await visit(desk, `/requests/${run.ticketId}`, { person: "controller" });
    await button(page.getByRole("article").first(), "Approve").waitFor();
    await see(page.getByRole("article").last(), "Approved by Team Lead");
  });

  test("reads a time in their own zone, and is told when what they approved then fails", async () => {
    const desk = await company({ files: { "outage.yaml": OUTAGE } });
    await desk.start("outage", { from: "2031-01-05T09:00:00Z", label: "2031-01-05T09:00:00Z" });
    const page = await visit(desk, "/inbox");
    await expect
      .poll(() => page.getByRole("definition").allInnerTexts())
      .toEqual([expect.stringContaining("5 Jan 2031, 18:00"), "2031-01-05T09:00:00Z"]);
    await press(page, "Approve");
    await see(page.locator("article.bad"), "The request then failed");
  });

  test("searches, uses the keyboard, decides several at once and sets a stand-in", async () => {
    const desk = await company();
    const runs = [];
    for (const purpose of ["alpha", "bravo", "charlie", "delta", "echo", "foxtrot"])
      runs.push(await desk.claim(200, purpose));
    const statuses = async () => (await Promise.all(runs.map(desk.ticket))).map((ticket) => ticket.status);
    const page = await visit(desk, "/inbox", { expected: /status of 409/ });
    const cards = () => page.getByRole("article").count();
    await card(page, "foxtrot").waitFor();

    await page.keyboard.press("/");
    await page.keyboard.type("BRAVO");
    await expect.poll(cards).toBe(1);
    await field(page, "Kind").selectOption("question");
    await page.getByRole("link", { name: "Clear the filters" }).click();
    await expect.poll(cards).toBe(6);

    await page.keyboard.type("ja");
    await see(page, "You approved");
    await page.keyboard.type("jr");
    await see(page, "You rejected");
    await page.keyboard.type("jxjxjx");
    await press(page, "Approve selected");
    await see(dialog(page), "Approve 3 requests?");
    await checkPage(page);
    await desk.app.engine.cancel(runs[3].runId, as("employee"));
    await press(page, "Approve 3");
    await see(dialog(page), "This request was withdrawn");
    expect(await statuses()).toEqual(["approved", "rejected", "approved", "cancelled", "approved", "open"]);
    await press(page, "Close");

    await press(page, "Set a stand-in");
    await field(dialog(page), "Stand-in").selectOption({ label: "Controller" });
    await field(page, "Last day away").fill(new Date(Date.now() + 3 * 86_400_000).toISOString().slice(0, 10));
    await press(page, "Hand over");
    await button(page, "Controller is standing in").waitFor();
    await field(page, "Acting as").selectOption("controller");
    await press(card(page, "foxtrot"), "Approve");
    await expect
      .poll(async () => (await desk.ticket(runs[5])).votes)
      .toMatchObject([{ by: "controller", seat: "lead" }]);
  });

  test("answers every kind of ticket from its card", async () => {
    const desk = await company({ files: KINDS });
    const survey = await desk.start("survey");
    const page = await visit(desk, "/inbox", { expected: /status of 422/ });
    await field(page, "Approved days").fill("5");
    await field(page, "Guests").fill("70");
    await press(card(page, "Catering"), "Send answer");
    await see(card(page, "Catering").getByRole("alert"), "50");
    await checkPage(page);
    await field(page, "Guests").fill("12");
    await field(page, "Vegan").check();
    await press(card(page, "Catering"), "Send answer");
    await press(page, "Large");
    await field(page, "Answer").fill("A window.");
    await press(card(page, "Any wishes?"), "Send answer");
    await field(page, "Booking").fill("B-17");
    await press(card(page, "Book it"), "Send answer");
    await press(page, "Approve");
    const view = (run) => () => desk.app.engine.view(run.runId);
    await expect.poll(view(survey)).toMatchObject({
      status: "completed",
      steps: {
        pick: { output: { answer: "large" } },
        form: { output: { answer: { guests: 12, vegan: true } } },
        free: { output: { answer: "A window." } },
        work: { output: { booking: "B-17" } },
        days: { output: { approved_days: 5 } },
      },
    });

    const shaky = await desk.start("shaky");
    const echo = await desk.start("echo", { size: 1 }, { actor: as("cfo"), breakpoints: [{ step: "last" }] });
    await field(page, "Acting as").selectOption("cfo");
    await press(page, /^Skip/);
    await press(card(page, "Breakpoint"), "Edit");
    await field(page, "Inputs").fill('{ "size": 2 }');
    await press(page, "Continue");
    await expect.poll(view(shaky)).toMatchObject({ status: "completed" });
    await expect.poll(view(echo)).toMatchObject({ status: "completed", steps: { last: { output: 2 } } });
  });
}
