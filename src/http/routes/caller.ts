import { z } from "zod";
import { PATTERNS } from "../../agent/models/patterns/index.js";
import type { Models } from "../../agent/models/types.js";
import type { Core } from "../../core.js";
import { nameOf } from "../../people/people.js";
import { csrfToken, signIn, signOut } from "../../people/sign-in.js";
import { endOfDay } from "../../text/end-of-day.js";
import { readCookie, writeCookie } from "../callers.js";
import { publicRoute, type Route, route } from "../route.js";
import { Empty, Name, snakeKeys, TimeInput } from "../wire.js";

const [text, yesNo] = [z.string(), z.boolean()];
const Away = z.object({ person: text, stand_in: text, until: z.number() }).nullable();
const Until = z.union(
  [z.iso.date().describe("The last day away"), TimeInput],
  "must be the last day away, such as 2030-01-31, or a time",
);
const AwayReply = z.object({ away: Away });

const Me = z.object({
  id: text,
  name: text,
  listed: yesNo,
  admin: yesNo,
  agent: yesNo,
  mode: z.enum(["local", "secure"]),
  directory: yesNo,
  model: yesNo,
  time_zone: text,
  csrf_token: text.nullable(),
  away: Away,
  people: z.array(
    z.object({ id: text, name: text, manager: text.nullable(), groups: z.array(text), admin: yesNo }),
  ),
});
export type WireMe = z.infer<typeof Me>;

export function callerRoutes(core: Core, models: Models): Route[] {
  const { config, people, approvals } = core;
  async function awayOf(personId: string): Promise<z.infer<typeof AwayReply>> {
    const away = await approvals.away(personId);
    return { away: away ? snakeKeys(away) : null };
  }

  return [
    route({
      method: "GET",
      path: "/api/me",
      summary: "Say who the caller is, and how this service is set up.",
      access: "caller",
      reply: Me,
      async handle({ actor, req }): Promise<WireMe> {
        const directory = people.directory();
        const local = config.mode === "local";
        const cookie = !local && actor.channel === "web" && readCookie(config, req);
        return {
          id: actor.id,
          name: nameOf(people, actor.id),
          listed: !directory || directory.get(actor.id) !== undefined,
          admin: people.isAdmin(actor),
          agent: actor.agent === true,
          mode: config.mode,
          directory: directory !== undefined,
          model: models.get().name !== PATTERNS,
          time_zone: config.timeZone,
          csrf_token: cookie ? csrfToken(cookie) : null,
          ...(await awayOf(actor.id)),
          people: ((local && directory?.people) || []).map(({ id, name, manager = null, groups, admin }) => {
            return { id, name, manager, groups, admin };
          }),
        };
      },
    }),
    publicRoute({
      method: "POST",
      path: "/api/sign-in",
      summary: "Trade a one-time code for a cookie.",
      body: z.strictObject({ code: Name }),
      reply: z.object({ id: text, name: text, csrf_token: text }),
      async handle({ body, res }) {
        const { personId, cookie } = await signIn(core, body.code.trim());
        writeCookie(config, res, cookie);
        return { id: personId, name: nameOf(people, personId), csrf_token: csrfToken(cookie) };
      },
    }),
    route({
      method: "POST",
      path: "/api/sign-out",
      summary: "End this browser's sign-in.",
      access: "caller",
      reply: Empty,
      async handle({ req, res }) {
        const cookie = readCookie(config, req);
        if (cookie) await signOut(core, cookie);
        writeCookie(config, res);
        return {};
      },
    }),
    route({
      method: "GET",
      path: "/api/away",
      summary: "Read the caller's stand-in.",
      reply: AwayReply,
      handle: ({ actor }) => awayOf(actor.id),
    }),
    route({
      method: "PUT",
      path: "/api/away",
      summary: "Hand the caller's tickets to a stand-in until a time.",
      humanOnly: true,
      body: z.strictObject({ stand_in: Name, until: Until }),
      reply: AwayReply,
      async handle({ body, actor }) {
        const until = typeof body.until === "string" ? endOfDay(body.until, config.timeZone) : body.until;
        await approvals.setAway({ standIn: body.stand_in, until }, actor);
        return awayOf(actor.id);
      },
    }),
    route({
      method: "DELETE",
      path: "/api/away",
      summary: "End the caller's cover.",
      humanOnly: true,
      reply: AwayReply,
      async handle({ actor }) {
        await approvals.setAway(null, actor);
        return { away: null };
      },
    }),
  ];
}
