import type { Base } from "../core.js";
import { CountersignError, messageOf } from "../errors.js";
import { quoted } from "../text/near.js";
import { oneAtATime, watchFolder } from "../text/watch.js";
import { buildDirectory, CHAT_CHANNELS, type Links } from "./directory.js";
import { isPeopleFile, readPeopleFile } from "./file.js";
import { createLinks, LINKS_TOPIC, readLinks } from "./links.js";
import { type Actor, type Directory, OPERATOR, type People, type Person } from "./types.js";

/** For an announcement that this node missed while its database connection was down. */
const REREAD_LINKS_MS = 60_000;

/** Throws `needs_directory` (409), or `unknown_person` (404) for an id that is not listed. */
export function listedPerson(directory: Pick<Directory, "get"> | undefined, id: string): Person {
  if (!directory) {
    const message = "This needs a directory. Add people.yaml or people.csv to the flows folder.";
    throw new CountersignError("conflict", "needs_directory", message);
  }
  const person = directory.get(id);
  if (person) return person;
  throw new CountersignError("not_found", "unknown_person", `${quoted(id)} is not an id in the people file.`);
}

export const nameOf = (people: People, id: string): string => people.directory()?.get(id)?.name ?? id;

const throughChat = ({ channel }: Actor): boolean => CHAT_CHANNELS.some((chat) => chat === channel);

/** Throws if the people file is there and wrong. Later, a wrong or missing file keeps the last good one. */
export async function createPeople(base: Base): Promise<People> {
  const { config, store, log } = base;
  const listeners: (() => void)[] = [];
  /** The file alone, and the file with links merged in. */
  let written: Directory | undefined;
  let directory: Directory | undefined;
  let links = new Map<string, Links>();
  let problem: string | undefined;
  const inTurn = oneAtATime();

  function update(read: () => Promise<void>): Promise<void> {
    return inTurn(async () => {
      await read();
      const before = JSON.stringify(directory?.people);
      directory = written && buildDirectory(written.people, links);
      if (JSON.stringify(directory?.people) !== before) for (const listener of listeners) listener();
    });
  }

  async function readFile(): Promise<void> {
    const people = await readPeopleFile(config.flowsDir);
    // Without a directory anybody may approve, so losing the file must never have that effect.
    if (written && !people) throw new Error(`The people file has gone from ${config.flowsDir}. Put it back.`);
    written = people && buildDirectory(people, new Map());
    problem = undefined;
  }

  const reload = (): Promise<void> =>
    update(() =>
      readFile().catch((error) => {
        problem = messageOf(error);
        log.error({ problem }, "The people file was refused; the directory stays as it was");
      }),
    );
  const refresh = (): Promise<void> =>
    update(async () => {
      links = await readLinks(store.read);
    });
  const onError = (err: unknown): void => log.error({ err }, "The directory could not be brought up to date");

  const watcher = await watchFolder(config.flowsDir, { only: isPeopleFile, onChange: reload, onError });
  const unlisten = store.listen(LINKS_TOPIC, () => void refresh().catch(onError));
  const timer = setInterval(() => void refresh().catch(onError), REREAD_LINKS_MS).unref();
  async function close(): Promise<void> {
    unlisten();
    clearInterval(timer);
    await watcher.close();
    await inTurn(async () => {});
  }
  try {
    await Promise.all([update(readFile), refresh()]);
  } catch (error) {
    await close();
    throw error;
  }

  const isAdmin = (actor: Actor): boolean =>
    actor.operator === true || (directory ? directory.get(actor.id)?.admin === true : !throughChat(actor));

  return {
    directory: () => directory,
    require(actor) {
      if (!directory || (actor.operator && actor.id === OPERATOR))
        return { id: actor.id, name: actor.name ?? actor.id, groups: [], admin: isAdmin(actor) };
      const person = directory.get(actor.id);
      if (person) return person;
      const fix = throughChat(actor)
        ? "Ask an admin to add you, or for a code that links this account."
        : "Use an id from the people file, or ask an admin to add this one.";
      const message = `${quoted(actor.name ?? actor.id)} is not in the directory. ${fix}`;
      throw new CountersignError("forbidden", "unknown_person", message);
    },
    isAdmin,
    requireAdmin(actor, what) {
      if (!isAdmin(actor))
        throw new CountersignError("forbidden", "admin_only", `Only an admin can ${what}.`);
    },
    linked: (id) => CHAT_CHANNELS.filter((on) => directory?.get(id)?.[on] !== written?.get(id)?.[on]),
    onChange: (listener) => void listeners.push(listener),
    problem: () => problem,
    ...createLinks(base, {
      person: (id) => listedPerson(written, id),
      all: () => written?.people ?? [],
      refresh,
    }),
    reload,
    close,
  };
}
