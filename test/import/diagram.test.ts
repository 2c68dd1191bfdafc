import { expect, test } from "vitest";
import { drawFlow } from "../../src/flow/diagram/index.js";
import { PEOPLE } from "../support/app.js";
import { testService } from "../support/service.js";

const TITLE = '<script>"&amp;" \\N `x` %%{init}%% \u202e';

const ORDER = {
  name: "order",
  steps: [
    {
      id: "quote",
      action: "workflow.log",
      with: { message: "internal.example.com" },
      on_error: { fallback: [{ id: "guess", set: 1 }] },
    },
    { id: "stock", needs: [], set: 2 },
    {
      id: "lines",
      each: { in: [1, 2], steps: [{ id: "sign", if: "item == 2", approval: { title: TITLE } }] },
    },
    {
      id: "route",
      switch: { on: "1", cases: [{ when: 1, steps: [{ id: "ship", task: "Ship it" }] }] },
      next: { to: "quote", if: "false" },
    },
  ],
  finally: [{ id: "tidy", set: 3 }],
};

test("a run is drawn with its statuses, in every format, for those who may see it", async () => {
  const desk = await testService({ files: { "people.yaml": PEOPLE, "order.json": ORDER } });
  const { run_id } = (await desk.post("/api/runs", { flow: "order" }, "employee")).body;
  const draw = (query, who = "lead") => desk.get(`/api/runs/${run_id}/diagram?${query}`, who);

  expect((await draw("format=ascii")).body).toBe(`(order)
 |
[quote] workflow.log -- completed
  +-- on error
  |   [guess] set
  +--

[stock] set -- completed
  starts at once
 |
[lines] each of 2 items -- waiting
  +-- each pass
  |   [[sign]] approval by manager -- waiting
  |     ${TITLE.replace("\u202e", "‹U+202E›")}
  |     if item == 2
  +--
 |
[route] switch on 1 -- pending
  +-- when 1
  |   <ship> task for requester
  |     Ship it
  +--
  --> quote (if false)
 |
(end)
+-- finally
|   [tidy] set
+--
`);

  const mermaid = (await draw("format=mermaid")).body;
  const key = (id) => new RegExp(`(n\\d+)\\W+${id}<br`).exec(mermaid)[1];
  for (const from of ["quote", "stock"]) expect(mermaid).toContain(`${key(from)} --> ${key("lines")}\n`);
  expect(mermaid).toContain(`${key("route")}_join -.->|"if false"| ${key("quote")}\n`);
  expect(mermaid).toContain(
    "#60;script#62;#34;#38;amp#59;#34; #92;N #96;x#96; #37;#37;#123;init#125;#37;#37;",
  );

  const svg = await draw("theme=dark");
  expect(svg.headers.get("content-type")).toContain("image/svg+xml");
  expect(svg.body).toContain("&lt;script&gt;&quot;&amp;amp;&quot; \\N");
  expect(svg.body).toMatch(/fill="#1b1c23".*>waiting</s);
  expect(svg.body).toMatch(/text-anchor="middle" x="[\d.]+"[^>]*>sign</);
  expect(svg.body + mermaid).not.toMatch(/<script|internal\.example/);

  const png = await fetch(`${desk.url}/api/flows/order/diagram?format=png`, {
    headers: { "x-countersign-user": "colleague" },
  });
  expect([
    png.headers.get("content-type"),
    Buffer.from(await png.arrayBuffer()).toString("latin1", 1, 4),
  ]).toEqual(["image/png", "PNG"]);

  expect([403, 404]).toContain((await draw("format=ascii", "colleague")).status);
  expect((await draw("format=gif")).body.detail).toContain("mermaid");
});

test("a long flow gets a bounded picture and whole text; a dense one is refused", async () => {
  const ids = Array.from({ length: 5000 }, (_, i) => `s${i}`);
  const long = { name: "long", steps: ids.map((id) => ({ id, set: 1 })) };
  expect((await drawFlow(long, { format: "svg" })).body).toContain("4800 more, not drawn");
  expect((await drawFlow(long, { format: "mermaid" })).body).toContain("s4999");
  const dense = {
    name: "dense",
    steps: ids.slice(0, 60).map((id, i) => ({ id, needs: ids.slice(0, i), set: 1 })),
  };
  await expect(drawFlow(dense, { format: "png" })).rejects.toMatchObject({
    status: 422,
    code: "diagram_too_large",
  });
});
