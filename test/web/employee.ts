import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { fakeGemini, say as reply } from "../fakes/gemini.js";
import { as } from "../support/app.js";
import { testService } from "../support/service.js";
import {
  button,
  checkPage,
  company,
  dialog,
  field,
  follow,
  MODES,
  PNG,
  press,
  READER_ZONE,
  say,
  see,
  visit,
} from "./visit.js";

const chip = (page, tone) => page.locator(`.request.${tone}`);
const waiting = async (desk) => ({ ticketId: (await desk.app.approvals.inbox(as("lead"))).items[0].id });

export function employeeStories() {
  test("with no keys and no people file, is led from the first example to approving it and back", async () => {
    const desk = await testService();
    const page = await visit(desk, "/");
    await button(page, "Reimburse $200 for conference travel").waitFor();
    await checkPage(page);
    await page.getByRole("list", { name: "Examples" }).getByRole("button").first().click();
    await see(chip(page, "waiting"), "Waiting for an approver");

    await press(page, "Review as Manager");
    await see(page.getByRole("article"), "$200.00");
    await press(page, "Approve");
    await press(page, "Back to the chat as Employee");
    await see(chip(page, "good"), /Approved by manager/i);
    await see(page, /Recorded \$200(\.00)? for conference travel/);
    expect((await desk.get("/api/ledgers/reimbursements")).body.entries).toMatchObject([
      { amount: 200, requester: "employee" },
    ]);

    // Switched to the employee by hand, the inbox is empty, and says where the request is.
    await say(page, "Buy a chair for $300");
    await chip(page, "waiting").waitFor();
    await press(page, "Employee");
    await follow(page, "Inbox");
    await see(page, "nobody decides their own");
    await press(page, "Review as Manager");
    await press(page, "Approve");
    await press(page, "Review as Finance");
    await press(page, "Reject");
    await press(page, "Back to the chat as Employee");
    await see(chip(page, "bad"), /Rejected by finance/i);
  });

  test("is led back from a wrong address, and finds that every example starts a run", async () => {
    const desk = await testService();
    const page = await visit(desk, "/inbx", { expected: /status of 404/ });
    await follow(page, "Go to the chat");
    const examples = page.getByRole("list", { name: "Examples" }).getByRole("button");
    await examples.first().waitFor();
    const prompts = await examples.allInnerTexts();
    for (const message of prompts) await desk.post("/chat", { session_id: message, message });
    const { runs } = (await desk.get("/api/runs")).body;
    expect(prompts.length).toBeGreaterThanOrEqual(5);
    expect(runs.map((run) => run.status)).toEqual(
      prompts.map(() => expect.stringMatching(/waiting|completed/)),
    );
    await say(page, "What can you do?");
    await see(page.getByRole("log").getByRole("listitem"), /^"Reimburse \$200/);
  });

  test.each(MODES)("in %s mode, sends a receipt, answers a question and hears the outcome", async (mode) => {
    const desk = await company({ mode });
    const page = await visit(desk, "/", { person: "employee", phone: mode === "secure" });
    await page
      .locator("input[type=file]")
      .setInputFiles({ name: "taxi.png", mimeType: "image/png", buffer: PNG });
    await button(page, "Remove taxi.png").waitFor();
    await say(page, "Reimburse $180 for a taxi");
    await see(chip(page, "waiting"), "Waiting for Team Lead");
    const run = await waiting(desk);
    expect((await desk.ticket(run)).attachments).toMatchObject([{ name: "taxi.png", size: PNG.length }]);

    await field(page, "Message").fill("half a thought");
    await page.reload();
    await see(chip(page, "waiting"), "Waiting for Team Lead");
    expect(await field(page, "Message").inputValue()).toBe("half a thought");

    await desk.app.approvals.comment(run.ticketId, "Why not the train?", as("lead"));
    await field(page, "Your reply").fill("It was on strike.");
    await checkPage(page);
    await press(page, "Send reply");
    await expect.poll(async () => (await desk.ticket(run)).timeline.at(-1).text).toBe("It was on strike.");

    await desk.decide(run, { decision: "approve" });
    await see(chip(page, "good"), "Approved by Team Lead");
    await see(page, /Recorded \$180/);

    await press(page, "New conversation");
    await see(page, "What do you need?");
    if (mode === "secure") await press(page, "Past conversations");
    await follow(page, /Reimburse \$180/);
    await follow(page, "Details");
    await see(page.getByRole("listitem"), "Team Lead approved");
    await see(page.getByRole("listitem"), "Why not the train?");
    await checkPage(page);
  });

  test("fills in a form whose errors show at their fields, then withdraws the request", async () => {
    const desk = await company();
    const page = await visit(desk, "/", { expected: /status of 422/ });
    const errorAt = async (label) =>
      page.locator(`[id="${await field(page, label).getAttribute("aria-describedby")}"]`);
    await press(page, "Fill in a form");
    await field(page, "Amount").fill("1.200");
    await press(page, "Send request");
    await see(await errorAt("Amount"), "could mean 1200 or 1.2");
    await see(await errorAt("Purpose"), "Fill this in.");

    await field(page, "Amount").fill("1.200,50 €");
    await field(page, "Purpose").fill("a stand");
    await press(page, "Send request");
    await see(await errorAt("Amount"), "The currency is USD");

    await field(page, "Amount").fill("1.200,50");
    await field(page, "Currency").fill("shells");
    await press(page, "Send request");
    await (await errorAt("Currency")).getByRole("alert").waitFor();
    expect(await field(page, "Amount").inputValue()).toBe("1.200,50");
    await checkPage(page);
    await field(page, "Amount").fill("1.200,50 €");
    await field(page, "Currency").fill("eur");
    await press(page, "Send request");

    await see(page, "€1,200.50");
    const { createdAt } = await desk.ticket(await waiting(desk));
    const time = new Date(createdAt).toLocaleTimeString("en-US", {
      timeStyle: "short",
      timeZone: READER_ZONE,
    });
    await see(page.getByRole("listitem"), time.replace(/\s/g, " "));
    await press(page, "Withdraw");
    await press(dialog(page), "Withdraw request");
    await see(page, "Withdrawn by Example Employee");
    expect((await desk.app.approvals.inbox(as("lead"))).items).toEqual([]);
  });

  test("loses nothing and sends nothing twice through a reload in mid-reply and a restart", async () => {
    const gemini = await fakeGemini();
    onTestFinished(gemini.close);
    const desk = await company({ env: gemini.env });
    const page = await visit(desk, "/", { expected: /net::ERR_|status of 503/ });

    let answer = (_step) => {};
    gemini.script(() => new Promise((resolve) => (answer = resolve)));
    await say(page, "Good morning");
    await expect.poll(() => gemini.requests.length).toBe(1);
    await page.reload();
    await see(page, "Good morning");
    answer(reply("And to **you**."));
    await see(page.locator("strong"), "you");
    expect(gemini.requests).toHaveLength(1);

    desk.env.PORT = new URL(desk.url).port;
    await desk.restart(async () => {
      // Holds the port, which another test could otherwise be given.
      const dead = createServer((socket) => socket.destroy()).listen(Number(desk.env.PORT), "127.0.0.1");
      await see(page, "Connection lost");
      await say(page, "Reimburse $200 for travel");
      await see(page, "cannot be reached");
      await once(dead.close(), "close");
    });
    await see(chip(page, "waiting"), "Waiting for Team Lead");
    await page.getByText("Connection lost").waitFor({ state: "detached" });
    await expect.poll(() => page.locator(".message.user").count()).toBe(2);
    expect((await desk.app.approvals.inbox(as("lead"))).items).toHaveLength(1);
  });

  test("gets a page that was opened during an outage, with no reload by hand and no endless ones", async () => {
    const desk = await company();
    await desk.claim(200, "a train ticket");
    const page = await visit(desk, "/", { expected: /net::ERR_FAILED/ });
    await field(page, "Message").waitFor();
    await page.route("**/*", (route) => route.abort());
    const asked = page.waitForEvent("requestfailed", (request) => request.url().endsWith("/api/me"));
    await follow(page, "Runs");
    await see(page, "This page could not be loaded");
    await asked;
    await page.unrouteAll();
    await see(page, "a train ticket");

    await page.route("**/flows-page-*.js", (route) => route.abort());
    let loads = 0;
    const count = () => loads++;
    page.on("load", count);
    await Promise.all([page.waitForEvent("load"), follow(page, "Flows")]);
    await see(page, "This page could not be loaded");
    const checks = () => performance.getEntriesByName(`${location.origin}/api/me`).length;
    await expect.poll(() => page.evaluate(checks)).toBeGreaterThan(1);
    await checkPage(page);
    page.off("load", count);
    expect(loads).toBe(1);
  });

  test("still sees the outcome where a proxy blocks the event stream", async () => {
    const desk = await company();
    const page = await visit(desk, "/", { expected: /net::ERR_FAILED/ });
    await page.route("**/api/events", (route) => route.abort());
    await page.reload();
    await say(page, "Reimburse $200 for travel");
    await see(chip(page, "waiting"), "Waiting for Team Lead");
    await desk.decide(await waiting(desk), { decision: "reject", reason: "Not this quarter." });
    await see(chip(page, "bad"), "Rejected by Team Lead");
    await see(page, "Not this quarter.");
  });
}
