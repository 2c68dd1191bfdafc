import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { signInLink } from "../../src/people/sign-in.js";
import { as, BUNDLED_FLOWS, PEOPLE, ROOT } from "../support/app.js";
import { testService } from "../support/service.js";
import { launchChromium } from "./chromium.js";

export const MODES = ["local", "secure"];
export const READER_ZONE = "Asia/Tokyo";
export const EXPENSE = readFileSync(join(BUNDLED_FLOWS, "expense.yaml"), "utf8");
export const PNG = Buffer.from(
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==",
  "base64",
);

const AXE = readFileSync(join(ROOT, "node_modules/axe-core/axe.min.js"), "utf8");
const PHONE = { viewport: { width: 360, height: 740 }, colorScheme: "dark", hasTouch: true, isMobile: true };

let browser: ReturnType<typeof launchChromium> | undefined;
const tabs = new Map();

export const closeBrowser = async () => (await browser)?.close();

/** A service with the expense flow and a people file. */
export async function company({ mode = "local", files = {}, env = {} } = {}) {
  const desk = await testService({
    files: { "expense.yaml": EXPENSE, "people.yaml": PEOPLE, ...files },
    env: { ...(mode === "secure" && { PUBLIC_URL: "http://127.0.0.1" }), ...env },
  });
  return Object.assign(desk, {
    async start(flow, inputs = {}, more = {}) {
      const { engine } = desk.app;
      return engine.settled(await engine.start({ flow, inputs, actor: as("employee"), ...more }));
    },
    claim: (amount, purpose) => desk.start("expense", { amount, purpose }),
    decide: (run, decision, who = "lead") => desk.app.approvals.decide(run.ticketId, decision, as(who)),
    ticket: (run) => desk.app.store.read.tickets.get(run.ticketId),
    recorded: async () =>
      (await desk.app.store.read.ledgers.list("reimbursements", {})).items.map(({ entry }) => entry),
  });
}

/** Starting a tab costs more than most stories do, so they take turns in one at a desk and one on a phone. */
async function tabFor(phone) {
  browser ??= launchChromium();
  if (!tabs.has(phone)) {
    const options = {
      locale: "en-US",
      timezoneId: READER_ZONE,
      reducedMotion: "reduce",
      ...(phone && PHONE),
    };
    tabs.set(phone, await (await browser).newPage(options));
    tabs.get(phone).setDefaultTimeout(60_000);
  }
  return tabs.get(phone);
}

async function wipe(page) {
  await page.unrouteAll({ behavior: "ignoreErrors" });
  await page.evaluate(() => [localStorage.clear(), sessionStorage.clear()]);
  await page.goto("about:blank");
  await page.context().clearCookies();
}

/**
 * A clean tab, signed in or switched to `person`. The test fails if the page logs an error that
 * is not `expected`, or asks any other origin for anything.
 */
export async function visit(desk, path, { person = undefined, expected = undefined, phone = false } = {}) {
  const page = await tabFor(phone);
  const origin = desk.url;
  const problems = [];
  const listeners = Object.entries({
    pageerror: (error) => problems.push(error.message),
    dialog: (dialog) => problems.push(`A script ran: ${dialog.message()}`),
    console(message) {
      if (message.type() === "error" && !expected?.test(message.text()))
        problems.push(`${message.text()} ${message.location().url}`);
    },
    request(request) {
      if (!/^(data|blob):/.test(request.url()) && !request.url().startsWith(origin))
        problems.push(request.url());
    },
  });
  for (const [event, listener] of listeners) page.on(event, listener);
  onTestFinished(async ({ task }) => {
    for (const [event, listener] of listeners) page.off(event, listener);
    if (task.result?.state === "fail") {
      // A story that timed out may still be driving its tab.
      tabs.delete(phone);
      console.error(await page.locator("body").ariaSnapshot().catch(String));
      await page.close();
    } else await wipe(page);
    expect(problems).toEqual([]);
  });

  const link = person && (await signInLink(desk.app, person));
  if (link) await page.request.post(`${origin}/api/sign-in`, { data: { code: new URL(link).hash.slice(1) } });
  await page.goto(origin + path);
  if (person && !link) await page.getByLabel("Acting as").selectOption(person);
  return page;
}

export const button = (scope, name) => scope.getByRole("button", { name, exact: typeof name === "string" });
export const press = (scope, name) => button(scope, name).click();
export const follow = (scope, name) => scope.getByRole("link", { name }).first().click();
export const field = (scope, label) => scope.getByLabel(label, { exact: true });
export const see = (scope, text) => scope.getByText(text).filter({ visible: true }).first().waitFor();
export const card = (page, text) => page.getByRole("article").filter({ hasText: text });
export const dialog = (page) => page.getByRole("dialog");

export async function say(page, text) {
  await field(page, "Message").fill(text);
  await page.keyboard.press("Enter");
}

/** Once it has loaded, the page has no serious axe-core finding and does not scroll sideways. */
export async function checkPage(page) {
  await page.getByRole("status", { name: "Loading" }).first().waitFor({ state: "detached" });
  if (!(await page.evaluate(() => "axe" in window))) {
    // Several times quicker than `page.evaluate`, for a script of this size.
    const devtools = await page.context().newCDPSession(page);
    await devtools.send("Runtime.evaluate", { expression: AXE });
    await devtools.detach();
  }
  const found = await page.evaluate(async () => {
    const { violations } = await window.axe.run({ preload: false, resultTypes: ["violations"] });
    const serious = violations.filter(({ impact }) => impact === "serious" || impact === "critical");
    const { scrollWidth, clientWidth } = document.documentElement;
    return {
      serious: serious.flatMap(({ id, nodes }) =>
        nodes.map((node) => `${id}: ${node.html} ${node.failureSummary}`),
      ),
      tooWideBy: scrollWidth - clientWidth,
    };
  });
  expect(found, page.url()).toEqual({ serious: [], tooWideBy: 0 });
}
