import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { storeAttachment } from "../../src/approvals/attachments.js";
import { signInLink } from "../../src/people/sign-in.js";
import { fakeGemini, say as reply } from "../fakes/gemini.js";
import { ROOT } from "../support/app.js";
import { button, card, checkPage, company, follow, press, say, see, visit } from "./visit.js";

const MARKUP = "<img src=x onerror=alert(1)><script>alert(2)</script> **loud** [link](javascript:alert(3))";

async function withModel() {
  const gemini = await fakeGemini();
  onTestFinished(gemini.close);
  return { gemini, desk: await company({ env: gemini.env }) };
}

export function safetyStories() {
  test("shows a requester's text as text, cuts a long value visibly, and only downloads a page", async () => {
    const notes =
      "name: notes\ninputs: { text: { type: string } }\nsteps: [{ id: gate, approval: { title: Notes } }]";
    const desk = await company({ files: { "notes.yaml": notes } });
    const bytes = Buffer.from("<script>alert(4)</script>");
    const file = await desk.app.store.transaction((tx) =>
      storeAttachment(tx, { owner: "employee", name: "bill.html", type: "text/html", bytes }),
    );
    await desk.start(
      "notes",
      { text: `${MARKUP} \u202e${"w".repeat(5000)} the end` },
      { attachments: [file.id] },
    );
    const page = await visit(desk, "/inbox", { phone: true });
    await see(page, `${MARKUP} ‹U+202E›`);
    expect(await page.getByText("the end").count()).toBe(0);
    await button(page, /Show all 5,\d+ characters/).waitFor();

    const [download] = await Promise.all([page.waitForEvent("download"), press(page, /bill\.html/)]);
    expect(readFileSync(await download.path())).toEqual(bytes);

    await follow(card(page, "Notes"), "Notes");
    await see(page, "the end");
    expect(await page.locator("main :is(img, script, strong)").count()).toBe(0);
    await checkPage(page);

    await follow(page, "Chat");
    await say(page, "Reimburse $20 for <b>a</b> **b** [c](http://127.0.0.1/)");
    await see(page, "for <b>a</b> **b** [c](http://127.0.0.1/) in the reimbursements");
  });

  test("streams a model's Markdown, but none of its HTML, scripts or images", async () => {
    const { gemini, desk } = await withModel();
    const page = await visit(desk, "/");
    const table = "| a | b |\n| - | - |\n| 1 < 2 | `x & y` |";
    gemini.script(
      reply(
        `Look: ${MARKUP}\n\n- one\n- [two](https://example.com/a)\n\n![pixel](http://127.0.0.1:9/p.png)\n\n${table}`,
      ),
    );
    // With the stored conversation held back, the first words can only come from the stream.
    const streamed = see(page.locator("[aria-busy]"), "Look:");
    await page.route("**/api/conversations/*", (route) => streamed.then(() => route.continue()), {
      times: 1,
    });
    await say(page, "Show me");
    await streamed;
    const markdown = page.locator(".message:not([aria-busy]) .markdown");
    await see(markdown.getByRole("cell"), "x & y");
    await see(markdown, "<img src=x onerror=alert(1)><script>alert(2)</script>");
    await see(markdown, "[link](javascript:alert(3))");
    await see(markdown.locator("strong"), "loud");
    expect(await markdown.locator("img, script").count()).toBe(0);
    const links = await markdown.getByRole("link").evaluateAll((all) => all.map((link) => link.href));
    expect(links).toEqual(["https://example.com/a", "http://127.0.0.1:9/p.png"]);
    await checkPage(page);
  });

  test("loads chat and inbox, with Markdown and forms, in under 60 KB of gzipped JavaScript", async () => {
    const { desk } = await withModel();
    const page = await visit(desk, "/");
    await say(page, "Reimburse $200 for travel");
    await page.locator(".markdown").first().waitFor();
    await press(page, "Fill in a form");
    await press(page, "Cancel");
    await press(page, "Review as Team Lead");
    await button(page, "Approve").waitFor();
    const loaded = await page.evaluate(() =>
      performance.getEntriesByType("resource").map((entry) => new URL(entry.name).pathname),
    );
    const scripts = [...new Set(loaded)].filter((path) => path.endsWith(".js"));
    const bytes = scripts.reduce(
      (sum, path) => sum + gzipSync(readFileSync(join(ROOT, "dist/web", path))).length,
      0,
    );
    expect(scripts.length).toBeGreaterThan(1);
    expect(bytes).toBeLessThan(60_000);
  });

  test("in secure mode, needs a sign-in that works once, and shows people only what is theirs", async () => {
    const desk = await company({ mode: "secure" });
    const run = await desk.claim(200, "a private matter");
    const page = await visit(desk, `/requests/${run.ticketId}`, { expected: /status of 40[13]/ });
    await see(page, "You sign in with a one-time link");
    await checkPage(page);

    // Loading the link uses nothing up, and signing in leads on to the page that was wanted.
    const link = `${desk.url}/sign-in${new URL(await signInLink(desk.app, "colleague")).hash}`;
    await page.goto(link);
    await page.reload();
    await press(page, "Sign in");
    await see(page, "This is not yours to see");
    expect(page.url()).toContain(run.ticketId);
    await follow(page, "Runs");
    await see(page, "No runs yet");
    expect(await page.getByRole("navigation").getByRole("link").allInnerTexts()).toEqual([
      "Chat",
      "Inbox",
      "Runs",
      "Flows",
    ]);

    await press(page, "Sign out");
    await page.waitForURL("**/sign-in");
    await page.goto(link);
    await press(page, "Sign in");
    await see(page.getByRole("alert"), "has been used");
  });
}
