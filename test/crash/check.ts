// The promises, checked from outside: against the API, the bank's books and the messages in the chats.
import { ADMIN } from "./company.js";

const TOLD = { completed: /Paid ref\d+/, rejected: /rejected/, failed: /failed/ };

/** What the bank's books alone show. Nothing that happens later can put these right. */
export function checkEffects(requests, violation) {
  const owners = new Map();
  for (const { ref, calls, effects, approvedAmount } of requests.values()) {
    for (const { effect, amount, key, approved } of calls) {
      const name = `${ref}: "${effect}"`;
      if (!approved || !effects.includes(effect)) violation("unapproved", `${name} ran without approval.`);
      if (amount !== approvedAmount)
        violation("unapproved", `${name} paid ${amount}, not ${approvedAmount}.`);
      if (key !== calls.find((call) => call.effect === effect).key)
        violation("repeated", `${name} changed its key.`);
      if ((owners.get(key) ?? name) !== name)
        violation("repeated", `${name} has the key of ${owners.get(key)}.`);
      owners.set(key, name);
    }
    // The people never choose Retry for a call that the bank has performed.
    if (calls.filter((call) => call.effect === "ask" && call.performed).length > 1)
      violation("repeated", `${ref}: "ask" was performed again, and nobody had chosen that.`);
  }
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return (key) => groups.get(key) ?? [];
}

function isTrue({ text, buttons }, ticket, run) {
  if (ticket.status === "open") {
    const votes = ticket.needed === 1 || text.includes(`Approvals: ${ticket.votes.length} of`);
    return buttons.length > 0 && votes;
  }
  const { by, approvers = [by] } = ticket.settlement ?? {};
  const verdict = text.split("\n").at(-1);
  const word = { approved: "Approved by", rejected: "Rejected by", answered: "chose" }[ticket.status];
  return (
    buttons.length === 0 &&
    [word, ...approvers].every((part) => verdict.includes(part)) &&
    verdict.includes("then failed") === (run.status === "failed")
  );
}

export function createChecker({ requests, chats, crowd, api, violation }) {
  const get = async (path) => {
    // Once more, for a kept connection that the service closed just as it was used.
    const { status, body } = await api("GET", path, ADMIN).catch(() => api("GET", path, ADMIN));
    if (status !== 200) throw new Error(`GET ${path} gave ${status}: ${body.detail}`);
    return body;
  };
  async function all(path, field) {
    const items = [];
    for (let after = ""; after !== null; ) {
      const page = await get(
        `${path}${path.includes("?") ? "&" : "?"}limit=500${after && `&after=${after}`}`,
      );
      items.push(...page[field]);
      after = page.next;
    }
    return items;
  }
  const heads = new Set();
  const refs = new Map();
  const leftovers = new Set();

  async function readAll() {
    const runs = await all("/api/runs", "runs");
    for (const { run_id } of runs)
      if (!refs.has(run_id)) refs.set(run_id, (await get(`/api/runs/${run_id}`)).inputs.ref);
    const tickets = await all("/api/tickets?scope=all", "tickets");
    const entries = await all("/api/ledgers/paid", "entries");
    const audit = await all("/api/audit", "entries");
    const decisions = audit.filter(({ type }) => type === "decision");
    return {
      audit,
      runsOf: groupBy(runs, (run) => refs.get(run.run_id)),
      toldThe: groupBy(runs, (run) => `${run.channel} ${run.requester} ${run.result}`),
      ticketsOf: groupBy(tickets, (ticket) => ticket.run_id),
      entriesOf: groupBy(entries, (entry) => entry.ref),
      decisionsOf: groupBy(decisions, (entry) => entry.ticket_id),
      cardsOf: groupBy(crowd.cards, (card) => card.ticketId),
    };
  }

  function checkRun(request, run, { entriesOf, toldThe }, owed) {
    const { ref, status, door, requester, effects, calls, approvedAmount } = request;
    const entries = entriesOf(ref);
    if (entries.length > 1) violation("repeated", `${ref} has ${entries.length} ledger entries.`);
    if (entries.some(({ amount }) => status !== "completed" || amount !== approvedAmount))
      violation("unapproved", `${ref} has a ledger entry that nobody approved.`);
    if (run.status !== status) return owed("lost", `is ${run.status}, and should be ${status}`);
    if (status === "waiting") return;
    const performed = effects.every((effect) =>
      calls.some((call) => call.effect === effect && call.performed),
    );
    if (status === "completed" && (entries.length === 0 || !performed))
      owed("lost", "completed without its effects");
    if (door === "rest") return;
    if (!TOLD[status].test(run.result))
      return owed("untold", `is ${status}, and was told as "${run.result}"`);
    const heard = chats[door]?.heard(requester).filter(({ text }) => text === run.result);
    if (heard && heard.length < toldThe(`${door} ${requester} ${run.result}`).length)
      owed("untold", "ended, and its requester has not heard");
  }

  function checkTickets(request, run, { ticketsOf, decisionsOf, cardsOf }, owed) {
    const tickets = ticketsOf(run.run_id);
    const open = tickets.filter(({ status }) => status === "open");
    if ((run.status === "waiting") !== open.some(({ waiting_on }) => waiting_on.length > 0))
      owed("lost", `is ${run.status} with ${open.length} open tickets`);
    if (
      typeof request.acknowledged === "string" &&
      !tickets.some((t) => t.ticket_id === request.acknowledged)
    )
      owed("lost", "lacks the ticket that its requester was given");
    for (const ticket of tickets) {
      const logged = decisionsOf(ticket.ticket_id).map(
        ({ person, detail }) => `${person} ${detail.decision}`,
      );
      const meant = request.votes
        .filter(({ gate }) => gate === ticket.step)
        .map((v) => `${v.person} ${v.decision}`);
      if (ticket.kind === "recovery") meant.push(`${ticket.settlement?.by} answer`);
      const account = `has [${logged}] in the audit log for "${ticket.step}", and should have [${meant}]`;
      if (logged.length > meant.length) violation("decision", `${request.ref} ${account}.`);
      else if (String(logged.sort()) !== String(meant.sort())) owed("lost", account);

      const cards = cardsOf(ticket.ticket_id);
      for (const person of ticket.waiting_on)
        if (!cards.some((card) => card.person === person)) owed("card", `has no card for ${person}`);
      const untrue = cards.filter((card) => !isTrue(card.now(), ticket, run));
      // On a ticket that is still open, a left-over card has working buttons, and only its count is old.
      const excused = (card) =>
        ticket.status === "open" &&
        !card.edited() &&
        cards.some(
          (other) =>
            other.person === card.person && other.channel === card.channel && !untrue.includes(other),
        );
      for (const card of untrue.filter((each) => !excused(each)))
        owed("card", `has an untrue card:\n${card.now().text}`, ticket.status !== "open" && card);
    }
  }

  return {
    leftovers,
    /** Notes where the audit log ends now. It must still pass through there at the end. */
    keepHead: () =>
      get("/api/audit?limit=1").then(
        ({ head }) => head.seq > 0 && heads.add(head.hash),
        () => {},
      ),
    busy: async () => (await get("/api/health")).jobs.length > 0,

    /** Reports what is broken for good, and gives what the service still owes. */
    async owed() {
      const debts = [];
      const kept = [...heads];
      const seen = await readAll();
      for (const request of requests.values()) {
        const owed = (kind, what, card = undefined) =>
          void debts.push({ kind, text: `${request.ref} ${what}.`, card });
        const runs = seen.runsOf(request.ref);
        if (runs.length > 1) violation("repeated", `${request.ref} became ${runs.length} runs.`);
        if (runs.length === 0) owed("lost", `was sent by ${request.door}, and has no run`);
        else for (const check of [checkRun, checkTickets]) check(request, runs[0], seen, owed);
      }
      const hashes = new Set(seen.audit.map(({ hash }) => hash));
      const { ok, problem } = await get("/api/audit/verify");
      if (!ok) violation("audit", problem);
      if (!kept.every((head) => hashes.has(head))) violation("audit", "An earlier head is not in the log.");
      return debts;
    },

    /**
     * The service cannot edit a message whose id was lost with the reply, so such a card learns its
     * verdict when it is tapped. A tap does not refresh a card that the service knows, and so hides no fault.
     */
    tapLeftovers(debts) {
      for (const { card } of debts) {
        if (!card || card.edited() || leftovers.has(card)) continue;
        leftovers.add(card);
        crowd.tap(card, card.now().buttons[1]);
      }
    },
  };
}
