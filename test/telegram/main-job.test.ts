import { describe, expect, test } from "vitest";
import { APPROVALS_CHAT, TOKEN } from "../fakes/telegram.js";
import { settings } from "../support/app.js";
import { spawnService } from "../support/service.js";
import { fakes, openDesk } from "./desk.js";

const REQUEST = { session_id: "s", message: "Reimburse $200 for conference travel" };
const status = async (service, ticket) => (await service.get(`/status/${ticket}`)).body;

describe("from the browser to a tap and back", () => {
  test("$50 needs no card; $200 waits for a tap, and then the agent answers", async () => {
    const { desk, telegram, gemini, lead, paid } = await openDesk({ directory: false });
    const small = await desk.post("/chat", { session_id: "s", message: "Reimburse $50 for lunch" });
    expect(small.body.status).toBe("completed");

    const { body } = await desk.post("/chat", REQUEST);
    expect(body.status).toBe("pending_approval");
    const card = await telegram.nextCard();
    expect(card.text).toContain("$200");
    expect(card.keyboard[0].map((key) => key.callback_data)).toEqual([
      `approve:${body.ticket_id}`,
      `reject:${body.ticket_id}`,
    ]);
    expect(await status(desk, body.ticket_id)).toMatchObject({ status: "pending", done: false });

    expect(await lead.taps(card, "Approve")).toBe("Approved.");
    await expect
      .poll(() => status(desk, body.ticket_id))
      .toMatchObject({
        status: "approved",
        done: true,
        result: expect.stringContaining("Your request is approved."),
      });
    await telegram.shows(card, "Approved by User 1002");
    expect(card.buttons).toEqual([]);
    expect(await paid()).toEqual([50, 200]);
    expect(telegram.messages()).toEqual([card]);
    expect([...telegram.refused, ...gemini.refusals]).toEqual([]);
  });

  test("a rejection records nothing", async () => {
    const { desk, telegram, lead, paid } = await openDesk({ directory: false });
    const { body } = await desk.post("/chat", REQUEST);
    const card = await telegram.nextCard();
    expect(await lead.taps(card, "Reject")).toBe("Rejected.");
    await expect.poll(() => status(desk, body.ticket_id)).toMatchObject({ status: "rejected", done: true });
    await telegram.shows(card, "Rejected by User 1002");
    expect(await paid()).toEqual([]);
  });

  test("a double tap, a rival's tap and a redelivery pay once, and each tap is answered", async () => {
    const { telegram, lead, cfo, expense, paid } = await openDesk({ directory: false });
    await expense();
    const card = await telegram.nextCard();
    const toasts = [lead.taps(card, "Approve"), lead.taps(card, "Approve"), cfo.taps(card, "Reject")];
    telegram.redeliver(telegram.updates[0]);
    const late = expect.stringMatching(/already/i);
    expect(await Promise.all(toasts)).toEqual(["Approved.", late, late]);
    await expect.poll(paid).toEqual([200]);
    await telegram.confirmed();
    expect(telegram.refused).toEqual([]);
  });

  test("kill -9 while it waits, and a tap during the restart; the log never holds the token", async () => {
    // Telegram's clock stands still, so that a slow restart cannot make the tap too old to answer.
    const began = Date.now();
    const { telegram, env: outside } = await fakes({ clock: { now: () => began } });
    const env = settings({ env: { ...outside, LOG_LEVEL: "debug" } });
    telegram.fail("getMe", "drop");
    telegram.fail("getMe", 401);
    const first = await spawnService(env);
    const { body } = await first.post("/chat", REQUEST);
    const card = await telegram.nextCard(APPROVALS_CHAT);
    await expect
      .poll(() => first.output.stderr)
      .toContain("Set TELEGRAM_API_KEY to the token from @BotFather");
    await first.kill();

    const toast = telegram.user(1002).taps(card, "Approve");
    const second = await spawnService(env);
    expect(await toast).toBe("Approved.");
    await expect.poll(() => status(second, body.ticket_id)).toMatchObject({ status: "approved", done: true });
    await telegram.shows(card, "Approved by");
    expect((await second.get("/api/ledgers/reimbursements")).body.entries).toHaveLength(1);
    expect((await second.kill("SIGTERM")).code).toBe(0);
    expect(JSON.stringify([first.output, second.output])).not.toContain(TOKEN);
  }, 180_000);
});
