import { examplePhrase } from "../agent/models/patterns/wording.js";
import type { Place } from "../engine/types.js";
import { CountersignError } from "../errors.js";
import type { Actor, Directory, Person } from "../people/types.js";
import { readDate } from "../text/dates.js";
import { endOfDay } from "../text/end-of-day.js";
import { nearest } from "../text/near.js";
import { type Door, identify, isRefusal } from "./identity.js";
import { names, type RequestLine, refOf, requestsOf, summarize } from "./requests.js";
import type { IncomingCommand } from "./types.js";

const CARDS_AT_ONCE = 10;

interface Call extends IncomingCommand {
  door: Door;
  actor: Actor;
  /** What comes before a command's name on this platform. */
  slash: string;
}

interface Command {
  about: string;
  usage?: string;
  needsDirectory?: boolean;
  /** Absent for `link`, the one thing that a stranger may do. */
  run?(call: Call): Promise<string>;
}

export const COMMANDS: Record<string, Command> = {
  pending: { about: "Show what waits for you", run: pending },
  mine: { about: "List your latest requests", run: mine },
  cancel: { about: "Withdraw a request", run: cancel },
  away: { about: "Name a stand-in", usage: "<person> until <date>", needsDirectory: true, run: away },
  back: { about: "End your stand-in's cover", needsDirectory: true, run: back },
  login: { about: "Get a link that signs you in on the web", run: login },
  link: { about: "Tie this account to you", usage: "<code>", needsDirectory: true },
  reassign: {
    about: "Give a ticket to somebody else (admins)",
    usage: "<ticket> <person>",
    needsDirectory: true,
    run: reassign,
  },
  help: { about: "Show what I can do", run: help },
};

export function isCommand(name: string): boolean {
  return Object.hasOwn(COMMANDS, name);
}

/** Runs a command and gives the reply, a refusal included, as literal text. */
export async function runCommand(door: Door, incoming: IncomingCommand): Promise<string> {
  const slash = door.platform.commandPrefix;
  const { name } = incoming;
  const args = incoming.args.trim();
  const command = isCommand(name) ? COMMANDS[name] : undefined;
  if (!command) {
    const [guess] = nearest(name, Object.keys(COMMANDS));
    return `I don't know that command. ${guess ? `Did you mean ${slash}${guess}?` : `Try ${slash}help.`}`;
  }
  try {
    if (command.needsDirectory && !door.people.directory()) {
      return `${slash}${name} needs a directory, and there is none. An admin can add people.yaml to the flows folder.`;
    }
    if (!command.run) return await link(door, { ...incoming, args });
    return await command.run({ ...incoming, args, door, slash, actor: await identify(door, incoming.from) });
  } catch (error) {
    if (isRefusal(error)) return error.message;
    throw error;
  }
}

async function help({ door, slash, actor }: Call): Promise<string> {
  const flows = door.flows.list().map((flow) => {
    const example = examplePhrase(flow);
    return `• ${flow.description ?? flow.name}${example ? `\n   "${example}"` : ""}`;
  });
  const commands = Object.entries(COMMANDS)
    .filter(([, command]) => !command.needsDirectory || door.people.directory())
    .filter(([name]) => name !== "reassign" || door.people.isAdmin(actor))
    .map(([name, { usage, about }]) => `${slash}${name}${usage ? ` ${usage}` : ""} – ${about}`);
  return [
    "Tell me what you need, and I will get it approved. Send a receipt with it if you have one.",
    flows.slice(0, 15).join("\n"),
    commands.join("\n"),
  ]
    .filter(Boolean)
    .join("\n\n");
}

async function pending({ door, actor, from }: Call): Promise<string> {
  const { items, next } = await door.approvals.inbox(actor, { limit: CARDS_AT_ONCE });
  if (items.length === 0) return "Nothing is waiting for you.";
  // A card goes only where its readers may see it: the approvals chat, or the person's own.
  const shared = !door.people.directory() && from.place.chat === (await door.platform.approvalsChat())?.chat;
  const place: Place = shared ? from.place : { channel: door.platform.name, chat: from.account };
  for (const ticket of items) await door.outbox.resend(ticket.id, place, shared ? undefined : actor.id);
  const where = place.chat === from.place.chat ? "here" : "to you directly";
  if (next) return `More than ${items.length} requests wait for you. I am sending the oldest ${where}.`;
  if (items.length === 1) return `1 request waits for you. I am sending its card ${where}.`;
  return `${items.length} requests wait for you. I am sending their cards ${where}.`;
}

/** In a shared chat, only what was asked in that chat: the rest is not its members' business. */
async function shownRequests(call: Call, open: boolean): Promise<RequestLine[]> {
  const lines = await requestsOf(call.door, call.actor.id, open);
  return lines.filter(({ run }) => call.private || run.origin.place?.chat === call.from.place.chat);
}

function none(call: Call, what: string): string {
  return `You have no ${what}${call.private ? "." : " from this chat. Write to me directly for the others."}`;
}

async function mine(call: Call): Promise<string> {
  const lines = await shownRequests(call, false);
  if (lines.length === 0) return none(call, "requests");
  const list = lines.map(({ ref, summary, state }) => `• ${summary}\n   ${state} (${ref})`);
  return ["Your latest requests:", ...list].join("\n");
}

async function cancel(call: Call): Promise<string> {
  const { door, actor, args, slash } = call;
  const open = await shownRequests(call, true);
  if (open.length === 0) return none(call, "open requests");
  const meant = open.filter(
    ({ run, ticketIds }) => !args || [run.id, ...ticketIds].some((id) => names(args, id)),
  );
  const [only] = meant;
  if (only && meant.length === 1) {
    await door.engine.cancel(only.run.id, actor);
    return `Withdrawn: ${only.summary}`;
  }
  const list = open.map(({ ref, summary }) => `• ${summary}\n   ${slash}cancel ${ref}`);
  const question = "Which one? Use the command under it.";
  return [args ? `None of your open requests has that reference. ${question}` : question, ...list].join("\n");
}

async function away({ door, actor, args, slash, ...call }: Call): Promise<string> {
  if (/^(off|back|end|clear)$/i.test(args)) return back({ door, actor, args, slash, ...call });
  const directory = door.people.directory() as Directory;
  const { timeZone } = door.config;
  const words = args.split(/\s+/);
  const cut = words.findIndex((word) => /^(until|till|through)$/i.test(word));
  const who = words.slice(0, cut < 0 ? 1 : cut).join(" ");
  const date = words.slice(cut < 0 ? 1 : cut + 1).join(" ");
  const describe = (standIn: string, until: number): string =>
    `${directory.get(standIn)?.name ?? standIn} stands in for you through ${formatDay(until - 1, timeZone)}. ` +
    `Send ${slash}back to end that sooner.`;
  if (!who || !date) {
    const current = await door.approvals.away(actor.id);
    if (current && !args) return describe(current.standIn, current.until);
    return `Name your stand-in and your last day away: ${slash}away <person> until <date>`;
  }
  const standIn = findPerson(directory, who).id;
  const day = readDate(date, { now: door.clock.now(), timeZone });
  if (!day.ok) return day.question;
  const until = endOfDay(day.value, timeZone);
  await door.approvals.setAway({ standIn, until }, actor);
  return describe(standIn, until);
}

async function back({ door, actor }: Call): Promise<string> {
  if (!(await door.approvals.away(actor.id))) return "Nobody is standing in for you.";
  await door.approvals.setAway(null, actor);
  return "Welcome back. Your tickets come to you again.";
}

async function login({ door, actor, slash, private: alone }: Call): Promise<string> {
  if (!alone) return `A sign-in link is for your eyes only. Send ${slash}login to me directly.`;
  const url = await door.signInLink(actor.id);
  if (!url)
    return "There is no sign-in here: it needs PUBLIC_URL and a directory. In local mode, open the web app on the machine that runs it.";
  return `This link signs you in, once. Do not pass it on.\n${url}`;
}

async function link(door: Door, { from, args }: IncomingCommand): Promise<string> {
  const { name, commandPrefix } = door.platform;
  if (!args)
    return `Send ${commandPrefix}link with your one-time code. The web app or an admin can give you one.`;
  const person = await door.people.redeemLinkCode(args, name, from.account);
  return `This account is now linked to ${person.name}. Send ${commandPrefix}help to see what I can do.`;
}

async function reassign({ door, actor, args, slash, private: alone }: Call): Promise<string> {
  door.people.requireAdmin(actor, "reassign a ticket");
  const directory = door.people.directory() as Directory;
  const [ref = "", ...rest] = args.split(/\s+/);
  const { items } = await door.store.read.tickets.list({ status: "open", limit: 500 });
  const ticket =
    (await door.store.read.tickets.get(ref)) ??
    items.find(({ id, runId }) => names(ref, id) || names(ref, runId));
  const who = rest.join(" ").replace(/^to\s+/i, "");
  if (ticket && who) {
    const people = who.split(",").map((name) => findPerson(directory, name.trim()));
    await door.approvals.reassign(ticket.id, { to: people.map((person) => person.id) }, actor);
    return `It now waits for ${people.map((person) => person.name).join(", ")}.`;
  }
  if (items.length === 0) return "No tickets are open.";
  const usage = `Name an open ticket and who should decide it: ${slash}reassign <ticket> <person>`;
  const shown = alone ? items.slice(0, 20) : [];
  const list = await Promise.all(
    shown.map(async (open) => `${refOf(open.id)} – ${await summarize(door, open)}`),
  );
  return [usage, ...list].join("\n");
}

/** By id, email, name, or a chat account as Slack writes a mention. */
function findPerson(directory: Directory, typed: string): Person {
  const word = typed.replace(/^<?@|(\|[^|]*)?>$/g, "").toLowerCase();
  const exact =
    directory.get(typed) ?? directory.byEmail(word) ?? directory.byAccount("slack", word.toUpperCase());
  const found = exact
    ? [exact]
    : directory.people.filter(({ id, name }) => id.toLowerCase() === word || name.toLowerCase() === word);
  const [person] = found;
  if (person && found.length === 1) return person;
  const ids = (people: readonly Person[]): string[] => people.map(({ id }) => id);
  const guesses = person ? ids(found) : nearest(word, ids(directory.people));
  const problem = person ? "Several people have that name." : "Nobody in the directory has that name.";
  const fix = guesses.length > 0 ? `Did you mean ${guesses.join(" or ")}?` : "Use their id or their email.";
  throw new CountersignError("invalid", "unknown_person", `${problem} ${fix}`);
}

function formatDay(at: number, timeZone: string): string {
  return new Intl.DateTimeFormat("en-GB", { dateStyle: "full", timeZone }).format(at);
}
