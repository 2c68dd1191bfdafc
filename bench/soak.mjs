// Steady use for an hour, to see whether memory stays flat.
// Usage: node --import tsx bench/soak.mjs [minutes]
import { setTimeout as sleep } from "node:timers/promises";
import { openOffice } from "./office.mjs";
import { inScratch, machine, median, table } from "./support.mjs";

const minutes = Number(process.argv[2] ?? 60);
const PARTS = 6;

await inScratch(async (folder) => {
  const office = await openOffice(folder);
  const { service } = office;

  /** One request by chat and a tap, and three by REST, each followed to its end. */
  async function round(n) {
    const who = office.employee(n);
    const chat = await service.call("/chat", who, {
      session_id: `s${n % 200}`,
      message: `Reimburse $${200 + (n % 900)} for trip ${n}`,
    });
    await office.approve(n);
    const tickets = [[chat.ticket_id, who, "approved"]];
    for (const decision of ["approve", "approve", "reject"]) {
      const { ticket_id } = await office.request("watcher");
      await service.call(`/api/tickets/${ticket_id}/decision`, "webonly", { decision });
      tickets.push([ticket_id, "watcher", decision === "approve" ? "approved" : "rejected"]);
    }
    for (const [ticket, asker, expected] of tickets) {
      let status = await service.call(`/status/${ticket}`, asker);
      while (!status.done) status = await service.call(`/status/${ticket}?wait=1`, asker);
      if (status.status !== expected) throw new Error(`${ticket} ended as ${JSON.stringify(status)}`);
    }
    office.gemini.requests.length = 0;
  }

  const rows = [];
  const start = performance.now();
  let n = 0;
  for (let part = 1; part <= PARTS; part++) {
    const memory = [];
    while (performance.now() - start < (part * minutes * 60_000) / PARTS) {
      if (memory.length === 0 || n % 10 === 0) memory.push(service.residentMb());
      await Promise.all([round(n++), sleep(1000)]);
    }
    rows.push([(part * minutes) / PARTS, n * 4, median(memory), Math.max(...memory)]);
    console.error(rows.at(-1).join("\t"));
  }
  await office.close();
  console.log(`${machine()}\n`);
  table(["Minute", "Requests so far", "Memory, median MB", "Memory, highest MB"], rows);
});
