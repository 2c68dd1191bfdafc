import { z } from "zod";
import type { Vault } from "../../vault/vault.js";
import { type Route, route } from "../route.js";
import { Empty } from "../wire.js";

/** Changes go through the process that drives the runs, so that it has the new key after a rotation. */
export function secretRoutes({ vault }: { vault: Vault }): Route[] {
  return [
    route({
      method: "GET",
      path: "/api/secrets",
      summary: "Name the stored secrets. No route gives a value.",
      access: "admin",
      reply: z.object({ secrets: z.array(z.string()) }),
      handle: async () => ({ secrets: (await vault.list()).map((secret) => secret.name) }),
    }),
    route({
      method: "POST",
      path: "/api/secrets",
      summary: "Store a secret. For the command line only.",
      access: "operator",
      body: z.strictObject({ name: z.string(), value: z.string() }),
      reply: Empty,
      handle: ({ body, actor }) => vault.set(body.name, body.value, actor).then(() => ({})),
    }),
    route({
      method: "DELETE",
      path: "/api/secrets/:name",
      summary: "Delete a secret. For the command line only.",
      access: "operator",
      reply: Empty,
      handle: ({ params, actor }) => vault.delete(params.name, actor).then(() => ({})),
    }),
    route({
      method: "PUT",
      path: "/api/vault-key",
      summary: "Encrypt every secret again under a new passphrase. For the command line only.",
      access: "operator",
      body: z.strictObject({ key: z.string() }),
      reply: z.object({ rotated: z.number() }),
      handle: async ({ body, actor }) => ({ rotated: await vault.rotate(body.key, actor) }),
    }),
  ];
}
