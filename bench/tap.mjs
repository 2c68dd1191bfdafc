// From a tap to the updated card, while 1,000 browsers each poll /status every two seconds.
import { setTimeout as sleep } from "node:timers/promises";
import { openOffice } from "./office.mjs";
import { inParallel, inScratch, machine, percentile, table } from "./support.mjs";

const BROWSERS = 1_000;
const TAPS = 300;

await inScratch(async (folder) => {
  const office = await openOffice(folder);
  const watched = [];
  await inParallel(BROWSERS, 16, async () => watched.push((await office.request("watcher")).ticket_id));

  async function taps() {
    const times = [];
    for (let n = 0; n < TAPS; n++) {
      await office.request(office.employee(n));
      // Keeps under Telegram's 30 messages a second, which the service would otherwise wait for.
      await sleep(80);
      times.push(await office.approve(n));
    }
    return [percentile(times, 50), percentile(times, 99)];
  }

  const alone = await taps();
  let [polling, polls] = [true, 0];
  const started = performance.now();
  const browsers = watched.map(async (ticket, i) => {
    await sleep((i * 2000) / BROWSERS);
    for (; polling; polls++)
      await Promise.all([office.service.call(`/status/${ticket}`, "watcher"), sleep(2000)]);
  });
  const busy = await taps();
  const rate = polls / ((performance.now() - started) / 1000);
  polling = false;
  await Promise.all(browsers);
  await office.close();
  console.log(`${TAPS} taps each. ${machine()}\n`);
  table(
    ["Browsers", "Polls a second", "Median, ms", "99th percentile, ms"],
    [
      [0, 0, ...alone],
      [BROWSERS, rate, ...busy],
    ],
  );
});
