import { expect, test } from "vitest";
import { CLAIM, shell } from "../cli/shell.js";
import { scratchDatabase, settings } from "../support/app.js";
import { testService } from "../support/service.js";

const files = { "claim.yaml": CLAIM };

test("a waiting run moves to PostgreSQL, where commands finish it as nodes of their own", async () => {
  const countersign = shell(settings({ files }));
  const { json } = await countersign("run claim -i amount=200 --json");
  const moved = { env: { DATABASE_URL: await scratchDatabase({ bare: true }) } };
  expect((await countersign("move-to-postgres", moved)).stdout).toContain("1 run, 1 ticket");
  const results = await Promise.all([
    countersign(`decide ${json.ticket_id} approve --as lead --json`, moved),
    countersign("run claim -i amount=5 --json", moved),
  ]);
  expect(results.map((result) => result.json.outputs)).toEqual([{ paid: 200 }, { paid: 5 }]);
  expect((await countersign(`replay ${json.run_id} --json`, moved)).json.status).toBe("completed");
});

test("commands go through a service on the same PostgreSQL", async () => {
  const desk = await testService({ files });
  // With no flows of its own, only the service can know this one.
  const { json } = await shell({ ...desk.env, FLOWS_DIR: "absent" })("run claim -i amount=5 --json");
  expect((await desk.get(`/api/runs/${json.run_id}`)).body.outputs).toEqual({ paid: 5 });
});
