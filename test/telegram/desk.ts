import { readFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { fakeGemini } from "../fakes/gemini.js";
import { fakeTelegram } from "../fakes/telegram.js";
import { BUNDLED_FLOWS, movableClock, PEOPLE } from "../support/app.js";
import { testService } from "../support/service.js";

const EXPENSE = readFileSync(join(BUNDLED_FLOWS, "expense.yaml"), "utf8");

export async function fakes(options = {}) {
  const telegram = await fakeTelegram(options);
  const gemini = await fakeGemini();
  onTestFinished(() => Promise.all([telegram.close(), gemini.close()]));
  return { telegram, gemini, env: { ...telegram.env, ...gemini.env } };
}

/** The service with Telegram, a model and the expense flow. `telegram` holds options for the fake. */
export async function openDesk({ directory = true, files = {}, env = {}, telegram: options = {} } = {}) {
  const clock = movableClock();
  const outside = await fakes({ clock, ...options });
  const { telegram, gemini } = outside;
  const desk = await testService({
    clock,
    files: { "expense.yaml": EXPENSE, ...(directory && { "people.yaml": PEOPLE }), ...files },
    env: { ...outside.env, ...env },
  });
  const [employee, lead, cfo, controller, colleague] = [1001, 1002, 1003, 1004, 1005].map((id) =>
    telegram.user(id),
  );
  const start = async (flow, inputs = {}) =>
    desk.app.engine.settled(
      await desk.app.engine.start({ flow, inputs, actor: { id: "employee", channel: "api" } }),
    );
  return {
    ...{ desk, telegram, gemini, employee, lead, cfo, controller, colleague, start },
    expense: (amount = 200, purpose = "travel") => start("expense", { amount, purpose }),
    view: (run) => desk.app.engine.view(run.runId),
    ended: (run) => desk.app.engine.settled(run.runId),
    paid: async () =>
      (await desk.app.store.read.ledgers.list("reimbursements", {})).items.map(({ entry }) => entry.amount),
    refusals: async () =>
      (await desk.app.store.read.audit.list({})).items
        .map(({ data }) => JSON.parse(data))
        .filter(({ type }) => /refus/.test(type)),
    health: () => desk.app.outbox.channels()[0].health(),
    /** Sends a message directly, and gives the bot's next one that holds `match`. */
    async ask(user, text, match = "") {
      user.says(text);
      return (await telegram.nextMessage(user.id, match)).text;
    },
  };
}
