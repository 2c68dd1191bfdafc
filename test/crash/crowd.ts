// The people. Whatever has been acknowledged, they never send again: if it is lost, it stays lost.
import { parseTap } from "../../src/approvals/taps.js";
import { planRequest } from "./company.js";

/** What a card is about, read as a person would read it. Nothing for another message. */
function readCard(name, chat, message) {
  const { person, text, buttons } = chat.read(message);
  const tap = parseTap(buttons[0] ?? "");
  if (!tap) return undefined;
  return {
    ...{ channel: name, person, ticketId: tap.ticketId, revision: tap.revision },
    ref: text.match(/ref\d+/)[0],
    gate: text.split("\n")[0],
    doubted: text.match(/step "(\w+)" may have happened/)?.[1],
    now: () => chat.read(message),
    edited: () => chat.read(message).text !== text,
    tap: (data) => chat.tap(message, data),
  };
}

export function createCrowd({ seed, requests, chats, api, violation }) {
  const cards = [];
  const unread = [];
  const looked = new Map();
  let errands = [];

  /** Call it before the bot can edit a card: that takes the buttons, and the ticket's id, off it. */
  function look() {
    for (const [name, chat] of Object.entries(chats)) {
      const fresh = chat.posted
        .slice(looked.get(name))
        .flatMap((message) => readCard(name, chat, message) ?? []);
      looked.set(name, chat.posted.length);
      cards.push(...fresh);
      unread.push(...fresh);
    }
  }

  /** Sent until it gets an answer that is not an outage. `answered` learns whether an earlier try may have arrived. */
  function send(deliver, answered, request = undefined) {
    errands.push({ deliver, answered, request, tries: 0 });
  }

  /** Each is sent once the one before has been acknowledged. */
  function tap(card, ...data) {
    const inTurn = ([first, ...rest]) => first && send(first, () => inTurn(rest));
    inTurn(data.map(card.tap));
  }

  async function attempt(errand) {
    errand.busy = true;
    const reply = await errand.deliver().catch(() => undefined);
    errand.busy = false;
    errand.tries++;
    if (reply?.status === 500) violation("error", `The service answered 500: ${reply.body.detail}`);
    if (errand.request) errand.request.answer = reply?.status;
    if (!reply || reply.status >= 500) return;
    errands = errands.filter((other) => other !== errand);
    errand.answered(reply, errand.tries > 1);
  }

  function ask() {
    const request = planRequest(seed, requests.size, Object.keys(chats));
    const { ref, flow, amount, requester, door } = request;
    requests.set(ref, request);
    const message = `Start ${flow} for ${ref} with ${amount}`;
    const acknowledged = ({ status, body }) => {
      if (status !== 200) violation("error", `${ref} was answered ${status}: ${body.detail}`);
      request.acknowledged = body.ticket_id ?? true;
    };
    const post = (path, body) => () => api("POST", path, requester, body, ref);
    const doors = {
      chat: post("/chat", { session_id: ref, message }),
      rest: post("/api/runs", { flow, inputs: { ref, amount } }),
    };
    send(doors[door] ?? chats[door].say(requester, message), acknowledged, request);
    return request;
  }

  function vote(request, planned, card) {
    const { person, decision, by, edits, twice, regrets } = planned;
    const { ticketId, revision } = card;
    planned.cast = true;
    const first = { decision, edits, revision };
    const late = [twice && first, regrets && { decision: "reject", revision }].filter(Boolean);
    if (by !== "rest") return tap(card, ...[first, ...late].map((each) => `${each.decision}:${ticketId}`));

    const post = (who, body) => () => api("POST", `/api/tickets/${ticketId}/decision?wait=0`, who, body);
    const expect = (what, allowed) => (reply) => {
      if (!allowed.includes(reply.status))
        violation("decision", `${request.ref}: ${what} got ${reply.status}.`);
    };
    if (twice) send(post(request.requester, first), expect("the requester's own vote", [403]));
    send(post(person, first), (reply, resent) => {
      expect(`${person}'s vote`, resent ? [200, 409] : [200])(reply);
      for (const each of late) send(post(person, each), expect(`${person}'s second vote`, [409]));
    });
  }

  /** Looks at the bank's books first, as the card says to. */
  function resolveDoubt(request, card) {
    if (request.doubts.has(card.ticketId)) return;
    request.doubts.add(card.ticketId);
    const [retry, markDone] = card.now().buttons;
    const happened = request.calls.some((call) => call.effect === card.doubted && call.performed);
    tap(card, happened ? markDone : retry);
  }

  function notice(card) {
    const request = requests.get(card.ref);
    if (card.doubted) return resolveDoubt(request, card);
    const planned = request.votes.find(({ gate, person }) => gate === card.gate && person === card.person);
    if (planned && !planned.cast && ["rest", card.channel].includes(planned.by)) vote(request, planned, card);
  }

  return {
    ask: (count = 1) => Array.from({ length: count }, ask),
    look,
    tap,
    /** Every card that was ever posted. */
    cards,
    errands: () => errands.length,
    /** Reads what has arrived, and sends what is due. */
    act() {
      look();
      for (const card of unread.splice(0)) notice(card);
      for (const errand of errands) if (!errand.busy) attempt(errand);
    },
  };
}
