// Makes the screenshots in docs/images from a scratch company: `npx tsx scripts/screenshots.ts`.
// With `--all <folder>` it shoots every page instead, at both widths and in both themes, to look through.
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import type { Page } from "playwright-core";
import { build } from "vite";
import { parseConfig } from "../src/config.js";
import type { JsonObject } from "../src/json.js";
import { serve } from "../src/serve.js";
import { launchChromium } from "../test/web/chromium.js";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const HOUR = 3_600_000;
const DESKTOP = { width: 1120, height: 800 };
const PHONE = { width: 360, height: 820 };

const { values: options } = parseArgs({ options: { all: { type: "string" } } });
const folder = mkdtempSync(join(tmpdir(), "countersign-shots-"));
const flows = join(folder, "flows");
cpSync(join(ROOT, "flows"), flows, {
  recursive: true,
  filter: (path) => !/(tools|agents|people\.(yaml|csv))$/.test(path),
});
cpSync(join(flows, "people.example.yaml"), join(flows, "people.yaml"));
await build({ configFile: join(ROOT, "vite.config.ts"), logLevel: "warn" });

let behind = 0;
const config = parseConfig({
  PORT: "0",
  LOG_LEVEL: "error",
  FLOWS_DIR: flows,
  DATA_DIR: join(folder, "data"),
});
const service = await serve(config, { clock: { now: () => Date.now() - behind } });
const { engine, approvals, triggers } = service.app;
const browser = await launchChromium();
const as = (id: string) => ({ id, channel: "web" as const });

async function request(who: string, flow: string, inputs: JsonObject) {
  return engine.settled(await engine.start({ flow, inputs, actor: as(who) }));
}

/** Five months of decided requests, and a few that still wait. */
async function fillHistory() {
  const purposes = ["a client dinner", "train tickets", "a training course", "a hotel night", "a monitor"];
  for (let n = 0; n < 36; n++) {
    behind = (36 - n) * 100 * HOUR;
    const who = n % 3 ? "employee" : "controller";
    const expense = {
      amount: 120 + ((n * 137) % 700),
      purpose: purposes[n % 5] ?? "",
      currency: n % 4 === 1 ? "EUR" : "USD",
    };
    const run = await (n % 5 === 4
      ? request(who, "time_off", { start: "2027-07-05", days: 3 })
      : request(who, "expense", expense));
    behind -= (0.3 + ((n * 7) % 11) * (who === "employee" ? 0.3 : 0.9)) * HOUR;
    const decision = n % 7 === 3 ? "reject" : "approve";
    await approvals.decide(run.ticketId ?? "", { decision }, as(who === "employee" ? "lead" : "cfo"));
    await engine.settled(run.runId);
  }
  behind = 3 * HOUR;
  const run = await request("employee", "expense", { amount: 6400, purpose: "the stand at the trade fair" });
  behind = HOUR / 2;
  await request("employee", "time_off", { start: "2027-07-05", days: 5, note: "family visit" });
  await approvals.comment(run.ticketId ?? "", "Does this include the power supply?", as("lead"));
  await approvals.comment(run.ticketId ?? "", "Yes, for all three days.", as("employee"));
  behind = 0;
  return run;
}

async function open(
  person: string,
  path: string,
  viewport = DESKTOP,
  colorScheme: "light" | "dark" = "light",
) {
  const page = await browser.newPage({ viewport, colorScheme, reducedMotion: "reduce", locale: "en-US" });
  page.on("console", (message) => message.type() === "error" && console.error(page.url(), message.text()));
  await page.goto(service.url + path);
  await page.getByLabel("Acting as").selectOption(person);
  return page;
}

async function shoot(page: Page, file: string, fullPage = false) {
  await page.waitForTimeout(400);
  await page.locator(".loading").first().waitFor({ state: "detached" });
  await page.screenshot({ path: file, fullPage });
  console.log(file);
}

async function chat(page: Page, text: string, until: string) {
  await page.getByLabel("Message", { exact: true }).fill(text);
  await page.keyboard.press("Enter");
  await page.getByText(until).last().waitFor();
}

async function forTheDocs(runId: string) {
  const images = join(ROOT, "docs/images");
  mkdirSync(images, { recursive: true });
  await shoot(await open("lead", "/inbox"), join(images, "inbox.png"));
  await shoot(await open("lead", "/inbox", PHONE, "dark"), join(images, "inbox-phone.png"));
  await shoot(await open("cfo", `/runs/${runId}`), join(images, "run.png"));
  await shoot(await open("cfo", "/insight", DESKTOP, "dark"), join(images, "insight.png"));

  const page = await open("employee", "/", { ...DESKTOP, height: 710 });
  await chat(page, "Reimburse $200 for conference travel", "Waiting for Team Lead");
  const [ticket] = (await approvals.inbox(as("lead"), { search: "conference travel" })).items;
  await approvals.decide(ticket?.id ?? "", { decision: "approve" }, as("lead"));
  await page.getByText("Recorded $200").waitFor();
  await chat(page, "Buy a standing desk for $650", "Review as");
  await shoot(page, join(images, "chat.png"));
}

async function everyPage(into: string, runId: string, ticketId: string) {
  const expense = join(flows, "expense.yaml");
  writeFileSync(expense, readFileSync(expense, "utf8").replace(">= 5000", ">= 2500"));
  await service.app.flows.load();
  await triggers.schedules.create(
    { flow: "expense", cron: "0 9 1 * *", inputs: { amount: 40, purpose: "phone" } },
    as("cfo"),
  );
  const tabs = ["", "preview", "source", "versions", "schedules"].map((tab) => `/flows/expense?tab=${tab}`);
  const admin = ["health", "people", "tokens", "secrets", "ledgers", "audit"].map((tab) => `/admin/${tab}`);
  const pages = {
    employee: ["/", `/requests/${ticketId}`, "/admin"],
    lead: ["/inbox"],
    cfo: ["/runs", `/runs/${runId}`, "/flows", ...tabs, "/insight", ...admin, "/sign-in"],
  };
  for (const viewport of [DESKTOP, PHONE]) {
    for (const scheme of ["light", "dark"] as const) {
      for (const [person, paths] of Object.entries(pages)) {
        const page = await open(person, "/", viewport, scheme);
        for (const path of paths) {
          await page.goto(service.url + path);
          const name = path.replace(runId, "one").replace(ticketId, "one").replace(/\W+/g, "-");
          await shoot(page, join(into, `${viewport.width}-${scheme}${name}.png`), true);
        }
        await page.close();
      }
    }
  }
}

try {
  const { runId, ticketId } = await fillHistory();
  await (options.all ? everyPage(options.all, runId, ticketId ?? "") : forTheDocs(runId));
} finally {
  await browser.close();
  await service.close();
  rmSync(folder, { recursive: true, force: true });
}
