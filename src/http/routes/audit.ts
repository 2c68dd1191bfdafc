import { z } from "zod";
import { toAuditEntry, verifyAudit } from "../../approvals/audit.js";
import type { Core } from "../../core.js";
import { auditCsv, auditJsonLines } from "../audit-export.js";
import { download } from "../download.js";
import { type Route, route } from "../route.js";
import { AnyObject, NEXT, PAGING, snakeKeys } from "../wire.js";

const [text, count] = [z.string(), z.number()];
const Head = z.object({ seq: count, hash: text });
const Entry = z
  .object({ run_id: text, ticket_id: text, flow: text, digest: text, detail: AnyObject })
  .partial()
  .extend({ ...Head.shape, at: count, type: text, person: text, channel: text });

export function auditRoutes({ store: { read } }: Core): Route[] {
  const shared = { method: "GET", access: "admin" } as const;
  return [
    route({
      ...shared,
      path: "/api/audit",
      summary: "Read the audit log, a page at a time.",
      query: z.object({ ...PAGING, order: z.enum(["newest", "oldest"]).default("newest") }),
      reply: z.object({ entries: z.array(Entry), next: NEXT, head: Head }),
      async handle({ query: { order, ...paging } }) {
        const { items, next } = await read.audit.list({ ...paging, backwards: order === "newest" });
        return { entries: items.map(toAuditEntry).map(snakeKeys), next, head: await read.audit.head() };
      },
    }),
    route({
      ...shared,
      path: "/api/audit.csv",
      summary: "Export the audit log for a spreadsheet.",
      reply: "text/csv",
      handle: ({ res }) => download(res, "audit.csv", "text/csv", auditCsv(read)),
    }),
    route({
      ...shared,
      path: "/api/audit.jsonl",
      summary: "Export the audit log as JSON Lines, from which its chain can be checked.",
      reply: "application/x-ndjson",
      handle: ({ res }) => download(res, "audit.jsonl", "application/x-ndjson", auditJsonLines(read)),
    }),
    route({
      ...shared,
      path: "/api/audit/verify",
      summary: "Check the hash chain, and that it passes through a head kept elsewhere.",
      query: z.object({
        head: text
          .trim()
          .regex(/^[\da-f]{64}$/i, "must be a hash of 64 hexadecimal digits")
          .optional(),
      }),
      reply: z.object({ ok: z.boolean(), entries: count, head: text, problem: text.nullable() }),
      handle: async ({ query }) => ({ problem: null, ...(await verifyAudit(read, query.head)) }),
    }),
  ];
}
