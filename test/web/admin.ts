import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { tokenActor } from "../../src/people/tokens.js";
import { fakeTelegram } from "../fakes/telegram.js";
import { as, PEOPLE, writeFiles } from "../support/app.js";
import {
  button,
  checkPage,
  company,
  dialog,
  EXPENSE,
  field,
  follow,
  MODES,
  press,
  see,
  visit,
} from "./visit.js";

const BROKEN = `
name: broken
steps:
  - { id: first, set: { ready: true } }
  - { id: check, action: assert.equals, with: { expected: 1, actual: 2 } }
  - { id: last, set: done }
`;

const panel = (page, title) =>
  page.locator("section").filter({ has: page.getByRole("heading", { name: title }) });
const row = (page, text) => page.getByRole("row").filter({ hasText: text });

async function downloaded(page, name) {
  const [download] = await Promise.all([page.waitForEvent("download"), press(page, name)]);
  return readFileSync(await download.path(), "utf8");
}

export function adminStories() {
  test.each(MODES)(
    "in %s mode, finds why a run is stuck, and skips, forks, reruns and cancels",
    async (mode) => {
      const desk = await company({ mode, files: { "broken.yaml": BROKEN } });
      await desk.claim(200, "travel");
      const broken = await desk.start("broken");
      const page = await visit(desk, "/runs", { person: "cfo", phone: mode === "secure" });
      await see(row(page, "Expense"), "travel");
      await checkPage(page);
      await field(page, "Status").selectOption("failed");
      await row(page, "Expense").waitFor({ state: "detached" });
      await follow(page, "Broken");

      await see(page, "Failed at check");
      await see(panel(page, "Steps"), '"expected": 1');
      const diagram = panel(page, "Diagram").getByRole("img");
      await expect.poll(() => diagram.evaluate((image) => image.naturalWidth)).toBeGreaterThan(0);
      const drawn = await diagram.getAttribute("src");
      await checkPage(page);

      await press(page, "Retry");
      await press(page, "Retry the step");
      await see(panel(page, "History"), "Run resumed");
      await press(page, "Skip");
      await press(page, "Skip the step");
      await see(panel(page, "Summary"), "Completed");
      await expect.poll(() => diagram.getAttribute("src")).not.toBe(drawn);

      await panel(page, "History").getByText("Run started").click();
      await press(page, "Fork from here");
      await press(page, "Fork");
      await see(page, "The original run");
      expect((await desk.app.engine.view(broken.runId)).status).toBe("completed");

      await follow(page, "Runs");
      await follow(page, "Expense");
      await see(panel(page, "Summary"), "$200.00");
      await press(page, "Withdraw");
      await press(page, "Withdraw the request");
      await see(panel(page, "Summary"), "Withdrawn");
      await press(page, "Rerun");
      await press(page, "Start a new run");
      await see(panel(page, "Summary"), "Finance Chief");
    },
  );

  test("sees that a card has not arrived and a file is wrong, and links and unlinks a chat account", async () => {
    const telegram = await fakeTelegram();
    onTestFinished(() => telegram.close());
    const people = `${PEOPLE}- { id: newcomer, name: New Starter }`;
    const desk = await company({
      env: { ...telegram.env, TELEGRAM_CHAT_ID: "" },
      files: { "people.yaml": people },
    });
    telegram.user(1002).blocksBot();
    await desk.claim(200, "travel");
    const page = await visit(desk, "/admin", { person: "cfo" });
    await see(panel(page, "Channels"), /^Connected$/);
    await follow(panel(page, "Undelivered cards"), "Team Lead");
    await see(page, /The card has not .*reached Team Lead in Telegram/);

    writeFiles(desk.env.FLOWS_DIR, { "agents/helper.yaml": "tols: []" });
    await follow(page, "Admin");
    await see(page, /helper\.yaml.*tols/);

    await follow(page, "People");
    await field(page, "Search").fill("nobody at all");
    await follow(page, "Clear the filters");
    await press(page, "Link code for New Starter");
    await desk.app.people.redeemLinkCode(await page.locator("dialog pre").innerText(), "telegram", "2001");
    await press(page, "Done");
    await press(row(page, "2001"), "Unlink");
    await press(page, "Unlink the account");
    await row(page, "2001").waitFor({ state: "detached" });
    expect(desk.app.people.directory().get("newcomer").telegram).toBeUndefined();
  });

  test("tries a flow's policy, rolls a version back and keeps a schedule", async () => {
    const desk = await company();
    const page = await visit(desk, "/flows", { person: "cfo", expected: /status of 422/ });
    await follow(page, "Expense");
    await panel(page, "Diagram").getByRole("img").waitFor();
    await checkPage(page);

    await follow(page, "Who would be asked?");
    await field(page, "Amount").fill("6000");
    await field(page, "Purpose").fill("a stand");
    await press(page, "Find out");
    await expect.poll(() => page.getByText("Nobody can decide this").count()).toBe(1);
    await field(page, "Requester").selectOption("employee");
    await press(page, "Find out");
    await expect
      .poll(() => panel(page, "Who would be asked").getByRole("listitem").allInnerTexts())
      .toEqual([expect.stringContaining("Team Lead"), expect.stringMatching(/Controller/)]);
    expect((await desk.app.store.read.runs.list({})).items).toEqual([]);

    await follow(page, "Source");
    await see(page, "inputs.amount >= 5000");
    writeFiles(desk.env.FLOWS_DIR, { "expense.yaml": EXPENSE.replace(">= 5000", ">= 9000") });
    await see(page, "inputs.amount >= 9000");
    await follow(page, "Versions");
    await see(page.locator("del"), ">= 5000");
    await see(page.locator("ins"), ">= 9000");
    await checkPage(page);
    await press(page, "Roll back to version 1");
    await press(dialog(page), "Roll back");
    await see(page, "Rolled back to version 1 by Finance Chief");

    await follow(page, "Schedules");
    await press(page, "New schedule");
    await field(page, "Repeat").selectOption("By a cron expression");
    await field(page, "Cron expression").fill("often");
    await field(page, "Amount").fill("40");
    await field(page, "Purpose").fill("phone");
    await press(page, "Save");
    await expect.poll(() => field(page, "Cron expression").getAttribute("aria-invalid")).toBe("true");
    await field(page, "Cron expression").fill("5 18 * * 0");
    await press(page, "Save");
    await press(panel(page, "Every Sunday at 18:05"), "Edit");
    expect(await field(page, "Day of the week").inputValue()).toBe("SUN");
    await field(page, "Repeat").selectOption("Monthly");
    await field(page, "Day of the month").selectOption("The last day");
    await press(page, "Save");
    await expect
      .poll(() => panel(page, "The last day of each month at 18:05").locator("time").count())
      .toBe(5);
    for (const [repeat, words] of [
      ["Daily", "Every day at 18:05"],
      ["On weekdays", "Monday to Friday at 18:05"],
    ]) {
      await press(page, "Edit");
      await field(page, "Repeat").selectOption(repeat);
      await press(page, "Save");
      await see(page, words);
    }
    await press(page, "Edit");
    await field(page, "Repeat").selectOption("Weekly");
    await field(page, "Time").fill("09:30");
    await press(page, "Save");
    await press(panel(page, "Every Monday at 9:30"), "Pause");
    await button(page, "Resume").waitFor();
    await checkPage(page);
    expect(await desk.app.triggers.schedules.list(as("cfo"))).toMatchObject([
      { cron: "30 9 * * MON", paused: true, inputs: { amount: 40 } },
    ]);
  });

  test.each(MODES)(
    "in %s mode, keeps tokens, exports the books, verifies the log and reads the charts",
    async (mode) => {
      const desk = await company({ mode, env: { VAULT_KEY: "a long enough passphrase" } });
      for (const [amount, currency, decision] of [
        [200, "USD", "approve"],
        [300, "USD", "approve"],
        [150, "EUR", "approve"],
        [900, "USD", "reject"],
      ]) {
        const run = await desk.start("expense", { amount, currency, purpose: "travel" });
        await desk.advance(3_600_000);
        await desk.decide(run, { decision });
      }
      await expect.poll(desk.recorded).toHaveLength(3);
      const open = await desk.claim(700, "a desk");
      await desk.app.vault.set("PAYROLL_KEY", "hunter2-hunter2", as("cfo"));
      const page = await visit(desk, "/admin", { person: "cfo", phone: mode === "secure" });
      await see(page, "No chat is connected");
      await checkPage(page);

      await follow(page, "People");
      await see(row(page, "cfo@example.com"), "1003");
      await checkPage(page);

      await follow(page, "Tokens");
      await press(page, "New token");
      await field(page, "Person").selectOption("colleague");
      await press(page, "Create token");
      const token = await page.locator("dialog pre").innerText();
      expect(await tokenActor(desk.app, token)).toMatchObject({ id: "colleague" });
      await press(page, "Done");
      await press(row(page, "Example Colleague"), "Revoke");
      await press(page, "Revoke the token");
      await see(page, "None yet");
      expect(await tokenActor(desk.app, token)).toBeUndefined();

      await follow(page, "Secrets");
      await see(page, "PAYROLL_KEY");
      await follow(page, "Ledgers");
      await see(page.locator("tbody tr").first(), "EUR");
      await see(row(page, "EUR"), "€150.00");
      expect((await downloaded(page, "Export CSV")).trim().split("\r\n")).toHaveLength(4);

      await follow(page, "Audit log");
      await press(page, "Verify");
      await see(page, /The log is intact.* [0-9a-f]{64}$/);
      expect(await downloaded(page, "Export JSON Lines")).toContain("lead");
      await checkPage(page);

      await follow(page, "Insight");
      await see(panel(page, "Time to decision, by approver"), "median 1 hour");
      await see(panel(page, "Approval rate"), "75% of 4 decisions");
      await see(panel(page, "Reimbursements by month, USD"), "$500.00 in all");
      await see(panel(page, "Reimbursements by month, EUR"), "€150.00 in all");
      await checkPage(page);

      await follow(panel(page, "Oldest waiting"), "Reimbursement from Example Employee");
      await press(page, "Reassign");
      await field(page, "Give it to").selectOption("controller");
      await press(dialog(page), "Reassign");
      await see(page, "Waiting for Controller");
      expect((await desk.ticket(open)).waitingOn).toEqual(["controller"]);
    },
  );
}
