// Publishes the Home tab, and keeps it current for those who have lately opened it.
import type { types } from "@slack/bolt";
import { addressedTo } from "../../approvals/card.js";
import { ANYONE, Undeliverable } from "../../approvals/types.js";
import { RUN_TOPIC } from "../../engine/types.js";
import { digest } from "../../json.js";
import { guestId } from "../../people/directory.js";
import { allItems } from "../../store/paging.js";
import { isRefusal } from "../identity.js";
import type { Slack } from "./context.js";
import { CARDS_AT_HOME, renderHome, renderHomeRefusal } from "./home-view.js";
import type { Author } from "./payloads.js";

const KIND = "slack.home";
const VIEWERS = "slack_home";
/** After this, a tab is brought up to date when it is next opened. */
const FOLLOW_MS = 7 * 86_400_000;
/** One decision changes a run several times. */
const GATHER_MS = 200;

interface Viewer extends Author {
  openedAt: number;
  /** Of the view as last published. */
  digest?: string;
}

export interface HomeTab {
  /** Resolves once the visit is on disk. */
  opened(author: Author): Promise<void>;
  /** Returns the way to stop. */
  follow(): () => Promise<void>;
}

export function createHomeTab(slack: Slack): HomeTab {
  const { store, clock, approvals, door, people, log } = slack;
  const job = (user: string) => ({
    kind: KIND,
    payload: user,
    key: `${KIND}:${user}`,
    lane: `${KIND}:${user}`,
  });

  async function viewOf(author: Author): Promise<types.HomeView> {
    try {
      const actor = await door.identify(await slack.workspace.admit(author));
      const { items, next } = await approvals.inbox(actor, { limit: CARDS_AT_HOME });
      const cards = await Promise.all(
        items.map(async (ticket) => addressedTo(actor.id, ticket, await approvals.card(ticket))),
      );
      return renderHome({ cards, more: next !== null, requests: await door.requests(actor) });
    } catch (error) {
      if (isRefusal(error)) return renderHomeRefusal(error.message);
      throw error;
    }
  }

  /** Takes the viewer's row under its lock, since a visit can land in the middle of a refresh. */
  function change(
    user: string,
    next: (viewer?: Viewer) => Viewer | undefined,
    refresh = false,
  ): Promise<void> {
    return store.transaction(async (tx) => {
      await tx.lock(`${VIEWERS}:${user}`);
      const viewer = next(await tx.records.get<Viewer>(VIEWERS, user));
      if (viewer) await tx.records.put(VIEWERS, user, viewer);
      else await tx.records.remove(VIEWERS, user);
      if (refresh) await tx.jobs.add(job(user));
    });
  }

  store.handle<string>(KIND, async (user) => {
    const viewer = await store.read.records.get<Viewer>(VIEWERS, user);
    if (!viewer) return;
    const forget = (): Promise<void> =>
      change(user, (now) => (now?.openedAt === viewer.openedAt ? undefined : now));
    if (viewer.digest && clock.now() - viewer.openedAt > FOLLOW_MS) return forget();
    const view = await viewOf(viewer);
    const shown = digest(view);
    if (shown === viewer.digest) return;
    try {
      await slack.api.call(({ views }) => views.publish({ user_id: user, view }));
    } catch (error) {
      if (!(error instanceof Undeliverable)) throw error;
      log.warn(`A Home tab in Slack could not be shown: ${error.message}.`);
      return forget();
    }
    await change(user, (now) => now && { ...now, digest: shown });
  });

  /** The viewers whom changes to these runs concern; with no runs named, all of them. */
  async function refresh(rootIds?: string[]): Promise<void> {
    const viewers = (await allItems((paging) => store.read.records.list(VIEWERS, paging))).map(
      ({ key }) => key,
    );
    if (viewers.length === 0) return;
    const concerned = new Set(rootIds ? [] : [ANYONE]);
    for (const id of rootIds ?? []) {
      const [run, tickets] = await Promise.all([store.read.runs.get(id), store.read.tickets.ofRoot(id)]);
      if (run) concerned.add(run.requester);
      for (const person of tickets.flatMap((ticket) => ticket.involved)) concerned.add(person);
      if (tickets.length > 0 && !people.directory()) concerned.add(ANYONE);
    }
    const idOf = (user: string): string =>
      people.directory()?.byAccount("slack", user)?.id ?? guestId("slack", user);
    const due = viewers.filter((user) => concerned.has(ANYONE) || concerned.has(idOf(user)));
    if (due.length === 0) return;
    await store.transaction(async (tx) => {
      for (const user of due) await tx.jobs.add(job(user));
    });
  }

  return {
    opened: ({ user, team }) => change(user, () => ({ user, team, openedAt: clock.now() }), true),

    follow() {
      const changed = new Set<string>();
      let timer: NodeJS.Timeout | undefined;
      let working = Promise.resolve();
      let stopped = false;
      const queue = (rootIds?: string[]): void => {
        if (stopped) return;
        working = working
          .then(() => refresh(rootIds))
          .catch((err) => log.warn({ err }, "Home tabs in Slack could not be refreshed."));
      };
      const unlisten = store.listen(RUN_TOPIC, (rootId) => {
        changed.add(rootId);
        timer ??= setTimeout(() => {
          timer = undefined;
          queue([...changed]);
          changed.clear();
        }, GATHER_MS);
      });
      people.onChange(() => queue());
      // Whatever changed just before the last stop has not been shown.
      queue();
      return () => {
        stopped = true;
        unlisten();
        clearTimeout(timer);
        return working;
      };
    },
  };
}
