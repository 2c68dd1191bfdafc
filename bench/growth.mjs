// Does a run ten times the size take about ten times as long?
import { join } from "node:path";
import { createCountersign } from "countersign";
import { inScratch, machine, median, table, timed } from "./support.mjs";

const ROUNDS = 7;
const upTo = (length) => Array.from({ length }, (_, i) => i);

function chain(length, step) {
  const steps = upTo(length).map((i) => ({
    id: `s${i}`,
    ...step(i === 0 ? 1 : `\${{ steps.s${i - 1}.output + 1 }}`),
  }));
  return {
    flow: { name: "chain", steps, outputs: { n: `\${{ steps.s${length - 1}.output }}` } },
    inputs: {},
  };
}

function loop(length, step) {
  const each = { in: "inputs.items", steps: [{ id: "one", ...step("${{ item + 1 }}") }] };
  const outputs = { n: `\${{ steps.all.output.results[${length - 1}] }}` };
  return {
    flow: { name: "loop", inputs: { items: { type: "array" } }, steps: [{ id: "all", each }], outputs },
    inputs: { items: upTo(length) },
  };
}

const set = (value) => ({ set: value });
const effect = (value) => ({ action: "bench.echo", with: { value } });
const CASES = [
  ["A flow of 5,000 `set` steps", chain, set, 5_000],
  ["A loop of 10,000 `set` items", loop, set, 10_000],
  ["A flow of 5,000 effects, each synced", chain, effect, 5_000],
  ["A loop of 10,000 effects, each synced", loop, effect, 10_000],
];

await inScratch(async (folder) => {
  const actions = [{ name: "bench.echo", effect: "read", run: ({ value }) => value }];
  const app = await createCountersign({ flowsDir: join(folder, "flows"), dataDir: folder, actions });
  const rows = [];
  for (const [name, shape, step, size] of CASES) {
    const times = [[], []];
    for (let round = 0; round < (step === set ? ROUNDS : 3); round++) {
      for (const [i, length] of [size / 10, size].entries()) {
        const { flow, inputs } = shape(length, step);
        times[i].push(
          await timed(async () => {
            const run = await app.start(flow, inputs);
            if (run.outputs?.n !== length)
              throw new Error(`${name}: ${JSON.stringify(run.error ?? run.outputs)}`);
          }),
        );
      }
    }
    const [small, large] = times.map(median);
    rows.push([name, small, large, large / small]);
  }
  await app.close();
  console.log(`Validation included. ${machine()}\n`);
  table(["Run", "A tenth the size, ms", "Full size, ms", "Ratio"], rows);
});
