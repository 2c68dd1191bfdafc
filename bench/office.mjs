// The real service beside the tests' Telegram and Gemini fakes, with twenty teams. Run it under tsx.
import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fakeGemini } from "../test/fakes/gemini.ts";
import { fakeTelegram } from "../test/fakes/telegram.ts";
import { ROOT, startService, timed } from "./support.mjs";

const TEAMS = 20;

export async function openOffice(folder) {
  const leads = Array.from({ length: TEAMS }, (_, i) => 2000 + i);
  const people = [
    { id: "webonly" },
    { id: "watcher", manager: "webonly" },
    ...leads.flatMap((telegram, i) => [
      { id: `lead${i}`, telegram, groups: ["finance"] },
      { id: `employee${i}`, manager: `lead${i}` },
    ]),
  ];
  const flowsDir = join(folder, "flows");
  mkdirSync(flowsDir);
  cpSync(join(ROOT, "flows/expense.yaml"), join(flowsDir, "expense.yaml"));
  writeFileSync(join(flowsDir, "people.yaml"), JSON.stringify(people));
  const [telegram, gemini] = [await fakeTelegram({ users: leads }), await fakeGemini()];
  const settings = { ...telegram.env, ...gemini.env, TELEGRAM_CHAT_ID: "" };
  const service = await startService({ flowsDir, dataDir: join(folder, "data") }, settings);

  return {
    service,
    gemini,
    employee: (n) => `employee${n % TEAMS}`,
    lead: (n) => `lead${n % TEAMS}`,
    request: (who) =>
      service.call("/api/runs", who, { flow: "expense", inputs: { amount: 200, purpose: "travel" } }),
    /** Taps Approve on the team's next card, and gives the time until the card shows it. */
    async approve(n) {
      const lead = leads[n % TEAMS];
      const card = await telegram.nextCard(lead);
      return timed(() =>
        Promise.all([
          telegram.user(lead).taps(card, "Approve"),
          telegram.until(() => card.text.includes("Approved by")),
        ]),
      );
    },
    async close() {
      await service.stop();
      await Promise.all([telegram.close(), gemini.close()]);
    },
  };
}
