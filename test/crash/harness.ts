import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { EVENTS } from "../../src/store/shorthand.js";
import { seeded } from "./random.js";

/** What stands for an event of this type in the store. */
function event(type) {
  const numbers = EVENTS.shapes.flatMap((shape, index) => (shape.type === type ? index + 1 : []));
  return `(\\d,\\[|\\],)\\[(${numbers.join("|")}),`;
}

/** Commits, known by what their statements hold. */
const COMMITS = {
  "any commit": "",
  "an update's commit": "inbox\\.",
  "a start's commit": event("run_started"),
  "a decision's commit": event("ticket_settled"),
  "a begun mark's commit": event("effect_begun"),
  "an ending's commit": event("run_ended"),
  "a card's commit": '"posted"',
  "a message's commit": "say_(telegram|slack)",
};

export const MOMENTS = [
  ...Object.entries(COMMITS).flatMap(([commit, holding]) =>
    ["before", "after"].map((side) => ({ name: `${side} ${commit}`, commit: { side, holding } })),
  ),
  ...["ask", "retry"].flatMap((effect) =>
    ["received", "performed", "answered"].map((call) => ({
      name: `"${effect}" effect ${call}`,
      effect,
      call,
    })),
  ),
  { name: "at random", withinMs: 400 },
  { name: "at random", withinMs: 800 },
  { name: "in start-up", early: true },
];

/** With this many requests under way, a life is long: on PostgreSQL, a dead node's jobs are taken over after 3 s. */
const UNDER_WAY = 24;
const LONG_LIFE = { name: "at random", afterMs: 5_000, withinMs: 1_000 };
/** How many requests one life may add while it waits for its moment. */
const MOST_ADDED = 6;

function isUnderWay({ votes, effects, calls }) {
  return votes.some(({ cast }) => !cast) || effects.some((effect) => !calls.some((c) => c.effect === effect));
}

/** Runs one process until it is killed, and names the moment at which that really happened. */
async function liveOnce(rig, moment, random) {
  const { commit, effect, call, afterMs = 0, withinMs, early } = moment;
  const aim = commit && { ...commit, skip: random.below(commit.holding ? 2 : 20) };
  const life = rig.start({ aim, more: true });
  let hit = "";
  const kill = async (name) => {
    hit ||= name;
    await life.kill();
    return true;
  };
  rig.bank.at = async (...now) => String(now) === String([call, effect]) && kill(moment.name);
  const delay = afterMs + random.below(withinMs ?? 300);
  if (early)
    await Promise.race([sleep(delay), rig.until(() => true)]).then(() =>
      kill(life.url ? "at random" : moment.name),
    );

  let [added, timer] = [0, undefined];
  await rig.until(() => {
    if (added === 0) {
      added++;
      rig.crowd.ask();
      if (random.chance(0.2)) rig.checker.keepHead();
      if (withinMs) timer = setTimeout(kill, delay, moment.name);
    } else if (!withinMs && rig.quietFor(250)) {
      // Its moment may never come, as when a call hangs.
      if (added++ > MOST_ADDED) return kill("at random");
      rig.crowd.ask();
      rig.activeAt = performance.now();
    }
    return false;
  });
  clearTimeout(timer);
  rig.bank.at = async () => false;
  return life.tripped() ? moment.name : hit;
}

function tally(rig, moments) {
  const requests = [...rig.requests.values()];
  const performed = requests.map(({ calls }) => calls.filter((call) => call.performed));
  const sum = (counts) => counts.reduce((a, b) => a + b, 0);
  const effects = sum(performed.map((calls) => new Set(calls.map((call) => call.effect)).size));
  return {
    kills: sum(Object.values(moments)),
    requests: requests.length,
    votes: sum(requests.map(({ votes }) => votes.filter((vote) => vote.cast).length)),
    effects,
    repeatsUnderOwnKey: performed.flat().length - effects,
    doubts: sum(requests.map(({ doubts }) => doubts.size)),
    faults: rig.faults.count,
    cards: rig.crowd.cards.length,
    leftoverCards: rig.checker.leftovers.size,
  };
}

/** Kills the service `kills` times, or until a promise is broken, and then checks everything. */
export async function crash(
  rig,
  { kills, seed, moments = MOMENTS, pauseFile = undefined, signal = undefined, onProgress = (_tally) => {} },
) {
  const random = seeded(seed, "kills");
  const unpaused = async () => {
    while (pauseFile && existsSync(pauseFile)) await sleep(500);
  };
  // One life in peace, whose compiled code makes the others cheap.
  rig.start();
  rig.crowd.ask(3);
  await rig.settle();
  await rig.life.tell({ keepCode: true });
  await rig.life.kill();

  rig.faults.allow = () => true;
  const hits = {};
  let deck = [];
  for (let n = 0; n < kills && !signal?.aborted && rig.violations().length === 0; n++) {
    await unpaused();
    if (deck.length === 0) deck = random.shuffle(moments);
    const behind = [...rig.requests.values()].filter(isUnderWay).length >= UNDER_WAY;
    const name = await liveOnce(rig, behind ? LONG_LIFE : deck.pop(), random);
    if (name) hits[name] = (hits[name] ?? 0) + 1;
    onProgress(tally(rig, hits));
  }
  await unpaused();
  rig.start();
  const violations = await rig.settle();
  return { ...tally(rig, hits), moments: Object.fromEntries(Object.entries(hits).sort()), violations };
}
