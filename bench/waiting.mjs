// Does the service slow down or grow as waiting runs pile up?
// Usage: node bench/waiting.mjs [sizes, by default 1000 100000]
import { join } from "node:path";
import { createCountersign } from "countersign";
import { inParallel, inScratch, machine, median, startService, table, timed } from "./support.mjs";
import { writeCompany } from "./systems/countersign.mjs";

const sizes = process.argv.length > 2 ? process.argv.slice(2).map(Number) : [1_000, 100_000];
const ROUNDS = 5;
const SAMPLES = 200;

async function fill(company, size) {
  const app = await createCountersign(company);
  const tickets = [];
  await inParallel(size, 128, async (n) => {
    const { ticketId } = await app.start("trip", { n }, { as: "employee" });
    if (n % (size / SAMPLES) === 0) tickets.push(ticketId);
  });
  await app.close();
  return tickets;
}

async function measure(company, tickets) {
  let service;
  const startUp = await timed(async () => {
    service = await startService(company);
  });
  const [status, inbox] = [[], []];
  for (const ticket of tickets) status.push(await timed(() => service.call(`/status/${ticket}`, "employee")));
  for (let i = 0; i < 15; i++) {
    inbox.push(
      await timed(async () => {
        const page = await service.call("/api/tickets", "lead");
        if (page.tickets.length !== 50) throw new Error(`The inbox gave ${page.tickets.length} tickets.`);
      }),
    );
  }
  const memory = service.residentMb();
  await service.stop();
  return [median(status), median(inbox), startUp, memory];
}

await inScratch(async (folder) => {
  const stores = [];
  for (const size of sizes) {
    const company = writeCompany(join(folder, String(size)));
    stores.push({ company, tickets: await fill(company, size), rounds: [] });
  }
  // In turn, so that a slow minute on the machine falls on every size alike.
  for (let round = 0; round < ROUNDS; round++) {
    for (const store of stores) store.rounds.push(await measure(store.company, store.tickets));
  }
  const rows = ["`/status`, ms", "The inbox's first 50 cards, ms", "Start-up, ms", "Memory, MB"].map(
    (name, i) => {
      const [base, ...others] = stores.map((store) => median(store.rounds.map((round) => round[i])));
      return [name, base, ...others.flatMap((value) => [value, value / base])];
    },
  );
  console.log(`${machine()}\n`);
  table(["Waiting runs", sizes[0], ...sizes.slice(1).flatMap((size) => [size, "Ratio"])], rows);
});
