import { z } from "zod";
import { storeAttachment } from "../../approvals/attachments.js";
import type { Core } from "../../core.js";
import { CountersignError } from "../../errors.js";
import { LIMITS } from "../../limits.js";
import type { Actor } from "../../people/types.js";
import { type Route, route } from "../route.js";
import { Name, WireFile } from "../wire.js";

/** A browser shows these without running anything in our origin, even from a blob: address. SVG can hold scripts. */
const INERT = new Set(["image/png", "image/jpeg", "image/gif", "image/webp", "application/pdf"]);
const BYTES = "application/octet-stream";

export function fileRoutes({ store, approvals, people }: Core): Route[] {
  async function goesWith(runId: string, fileId: string, actor: Actor): Promise<boolean> {
    const run = await approvals.visibleRun(runId, actor);
    const root = await store.read.runs.get(run.rootId);
    return [run, root].some((one) => one?.attachments?.some((file) => file.id === fileId));
  }

  return [
    route({
      method: "POST",
      path: "/api/files",
      summary: "Store a file, such as a receipt, to send with a request.",
      rateLimited: true,
      rawBody: LIMITS.attachmentBytes,
      query: z.object({ name: z.string().max(1_000).default("file") }),
      reply: WireFile,
      handle({ req, query: { name }, actor }) {
        const type = req.get("content-type")?.split(";")[0]?.trim().toLowerCase() || BYTES;
        if (type === "multipart/form-data") {
          const message =
            "Send the file's bytes as the whole body, not as a form (with curl: --data-binary @file).";
          throw new CountersignError("bad_request", "bad_request", message);
        }
        return store.transaction((tx) =>
          storeAttachment(tx, { owner: actor.id, name, type, bytes: req.body }),
        );
      },
    }),
    route({
      method: "GET",
      path: "/api/files/:id",
      summary: "Download a file of one's own, or one that goes with a run that the caller may see.",
      query: z.object({ run_id: Name.optional() }),
      reply: BYTES,
      async handle({ params, query, actor, res }) {
        const file = await store.read.files.get(params.id);
        if (!file) throw new CountersignError("not_found", "unknown_file", "There is no file with that id.");
        const own = file.owner === actor.id || people.isAdmin(actor);
        if (!own && !(query.run_id && (await goesWith(query.run_id, file.id, actor)))) {
          const message =
            "This file is somebody else's. Give the run_id of a request of theirs that you may see.";
          throw new CountersignError("forbidden", "not_yours", message);
        }
        res.attachment(file.name).setHeader("Content-Type", INERT.has(file.type) ? file.type : BYTES);
        res.setHeader("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'; sandbox");
        res.send(file.bytes);
      },
    }),
  ];
}
