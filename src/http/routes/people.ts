import { z } from "zod";
import type { Core } from "../../core.js";
import { CountersignError } from "../../errors.js";
import { CHAT_CHANNELS } from "../../people/directory.js";
import { listedPerson } from "../../people/people.js";
import { signInLink } from "../../people/sign-in.js";
import { createToken, listTokens, revokeToken } from "../../people/tokens.js";
import type { Actor } from "../../people/types.js";
import { validate } from "../input.js";
import { type Route, route } from "../route.js";
import { Empty, Name, snakeKeys, TimeInput } from "../wire.js";
import { visibleRequester } from "./visibility.js";

const text = z.string();
const Channel = z.enum(CHAT_CHANNELS);

const Listed = z
  .object({
    email: text,
    manager: text,
    groups: z.array(text),
    admin: z.boolean(),
    telegram: text,
    slack: text,
    linked: z.array(Channel),
  })
  .partial()
  .extend({ id: text, name: text });

const Token = z.object({
  id: text,
  person: text,
  label: text.nullable(),
  agent: z.boolean(),
  created_at: z.number(),
  created_by: text,
  expires_at: z.number().nullable(),
});

export function peopleRoutes(core: Core): Route[] {
  const { people } = core;
  function selfOrAdmin(personId: string, actor: Actor, what: string): string {
    if (personId !== actor.id) people.requireAdmin(actor, `${what} for somebody else`);
    return listedPerson(people.directory(), personId).id;
  }

  return [
    route({
      method: "GET",
      path: "/api/people",
      summary: "List the directory: ids and names, and for an admin everything.",
      reply: z.object({ people: z.array(Listed), directory: z.boolean(), problem: text.nullable() }),
      handle({ actor }) {
        const [directory, admin] = [people.directory(), people.isAdmin(actor)];
        return {
          people: (directory?.people ?? []).map((person) =>
            admin ? { ...person, linked: people.linked(person.id) } : { id: person.id, name: person.name },
          ),
          directory: directory !== undefined,
          problem: (admin && people.problem()) || null,
        };
      },
    }),
    route({
      method: "POST",
      path: "/api/people/:id/link-code",
      summary: "Make a one-time code that links a chat account to the person.",
      humanOnly: true,
      rateLimited: true,
      reply: z.object({ code: text }),
      handle: async ({ params, actor }) => ({
        code: await people.createLinkCode(selfOrAdmin(params.id, actor, "make a link code"), actor),
      }),
    }),
    route({
      method: "DELETE",
      path: "/api/people/:id/links/:channel",
      summary: "Unlink a chat account.",
      humanOnly: true,
      reply: Empty,
      async handle({ params, actor }) {
        const { channel } = validate(z.object({ channel: Channel }), params, "query");
        await people.unlink(selfOrAdmin(params.id, actor, "unlink an account"), channel, actor);
        return {};
      },
    }),
    route({
      method: "POST",
      path: "/api/people/:id/sign-in-link",
      summary: "Make a one-time link that signs a browser in.",
      humanOnly: true,
      rateLimited: true,
      reply: z.object({ url: text }),
      async handle({ params, actor }) {
        const url = await signInLink(core, selfOrAdmin(params.id, actor, "make a sign-in link"), actor);
        if (url) return { url };
        throw new CountersignError(
          "conflict",
          "local_mode",
          "Local mode has no sign-in. Set PUBLIC_URL to turn it on.",
        );
      },
    }),
    route({
      method: "GET",
      path: "/api/tokens",
      summary: "List the caller's tokens, or for an admin everyone's.",
      reply: z.object({ tokens: z.array(Token) }),
      handle: async ({ actor }) => ({
        tokens: (await listTokens(core, visibleRequester(people, actor))).map(snakeKeys),
      }),
    }),
    route({
      method: "POST",
      path: "/api/tokens",
      summary: "Make a token. It is shown only in this reply.",
      humanOnly: true,
      rateLimited: true,
      body: z.strictObject({
        person: Name.optional(),
        label: z.string().max(200).optional(),
        agent: z.boolean().optional(),
        expires_at: TimeInput.optional(),
      }),
      reply: Token.extend({ token: text }),
      async handle({ body: { label, agent, expires_at: expiresAt, ...body }, actor }) {
        const person = selfOrAdmin(body.person ?? actor.id, actor, "make a token");
        return snakeKeys(await createToken(core, { person, label, agent, expiresAt }, actor));
      },
    }),
    route({
      method: "DELETE",
      path: "/api/tokens/:id",
      summary: "Revoke a token.",
      humanOnly: true,
      reply: Empty,
      async handle({ params, actor }) {
        await revokeToken(core, params.id, actor, visibleRequester(people, actor));
        return {};
      },
    }),
  ];
}
