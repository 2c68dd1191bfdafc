import { formatTime } from "../../approvals/format.js";
import { parseDuration } from "../../flow/duration.js";
import type { SnakeKeys } from "../../http/wire.js";
import type { Token } from "../../people/tokens.js";
import type { Cli } from "../cli.js";
import { path } from "../request.js";

type WireToken = SnakeKeys<Token>;

export async function create(
  cli: Cli,
  person: string,
  { agent, label, expires, json }: { agent?: boolean; label?: string; expires?: string; json?: boolean },
): Promise<void> {
  const expires_at = expires && (/^\d{4}-/.test(expires) ? expires : Date.now() + parseDuration(expires));
  const api = await cli.connect();
  const made = await api.post<WireToken & { token: string }>("/api/tokens", {
    person,
    agent,
    label,
    expires_at,
  });
  if (json) return cli.terminal.json(made);
  cli.terminal.print(made.token);
  cli.terminal.note(`It is shown only now. To end it: countersign token revoke ${made.id}`);
}

export async function list(
  cli: Cli,
  person: string | undefined,
  { json }: { json?: boolean },
): Promise<void> {
  const api = await cli.connect();
  const all = (await api.get<{ tokens: WireToken[] }>("/api/tokens")).tokens;
  const tokens = all.filter((token) => person === undefined || token.person === person);
  if (json) return cli.terminal.json({ tokens });
  const time = (at: number | null): string => (at === null ? "never" : formatTime(at, api.me.time_zone));
  cli.terminal.list(
    ["ID", "PERSON", "FOR", "CREATED", "EXPIRES", "LABEL"],
    tokens.map(({ id, person, agent, created_at, expires_at, label }) => [
      id,
      person,
      agent ? "an agent" : "themselves",
      time(created_at),
      time(expires_at),
      label ?? "",
    ]),
    "No tokens.",
  );
}

export async function revoke(cli: Cli, id: string): Promise<void> {
  await (await cli.connect()).change("DELETE", path`/api/tokens/${id}`);
  cli.terminal.print(`Revoked ${id}.`);
}

export async function link(cli: Cli, person: string): Promise<void> {
  const { url } = await (await cli.connect()).post<{ url: string }>(path`/api/people/${person}/sign-in-link`);
  cli.terminal.print(url);
  cli.terminal.note(`It signs one browser in as ${person}, once.`);
}

export async function code(cli: Cli, person: string): Promise<void> {
  const { code } = await (await cli.connect()).post<{ code: string }>(path`/api/people/${person}/link-code`);
  cli.terminal.print(code);
  cli.terminal.note(
    `To link a chat account, ${person} sends the bot /link ${code} (in Slack: /countersign link ${code}).`,
  );
}
