// The people. Whatever has been acknowledged, they never send again: if it is lost, it stays lost.
import { parseTap } from "../../src/approvals/taps.js";
import { chatOf, planRequest } from "./company.js";

/** What a card is about, read as a person would read it. Nothing for another message. */
function readCard({ keyboard, text }) {
  const tap = parseTap(keyboard[0]?.[0].callback_data ?? "");
  if (!tap) return undefined;
  const doubted = text.match(/step "(\w+)" may have happened/)?.[1];
  return { ...tap, ref: text.match(/ref\d+/)[0], gate: text.split("\n")[0], doubted };
}

export function createCrowd({ seed, requests, telegram, api, violation }) {
  const cards = new Map();
  let errands = [];
  const unread = [];
  let seen = 0;

  /** Call it before the bot can edit a card: that takes the buttons, and the ticket's id, off it. */
  function look() {
    for (; seen < telegram.sent.length; seen++) {
      const message = telegram.sent[seen];
      const about = readCard(message);
      if (!about) continue;
      cards.set(message, about);
      unread.push(message);
    }
  }

  /** Sent until it gets an answer that is not an outage. `answered` learns whether an earlier try may have arrived. */
  function post(who, path, body, answered, request = undefined) {
    errands.push({ send: () => api("POST", path, who, body, request?.ref), answered, request, tries: 0 });
  }

  async function attempt(errand) {
    errand.busy = true;
    const reply = await errand.send().catch(() => undefined);
    errand.busy = false;
    errand.tries++;
    if (reply?.status === 500) violation("error", `The service answered 500: ${reply.body.detail}`);
    if (errand.request) errand.request.answer = reply?.status;
    if (!reply || reply.status >= 500) return;
    errands = errands.filter((other) => other !== errand);
    errand.answered(reply, errand.tries > 1);
  }

  function ask() {
    const request = planRequest(seed, requests.size);
    const { ref, flow, amount, requester, door } = request;
    requests.set(ref, request);
    const message = `Start ${flow} for ${ref} with ${amount}`;
    const acknowledged = ({ status, body }) => {
      if (status !== 200) violation("error", `${ref} was answered ${status}: ${body.detail}`);
      request.acknowledged = body.ticket_id ?? true;
    };
    if (door === "telegram") telegram.user(chatOf(requester)).says(message);
    else if (door === "chat") post(requester, "/chat", { session_id: ref, message }, acknowledged, request);
    else post(requester, "/api/runs", { flow, inputs: { ref, amount } }, acknowledged, request);
    return request;
  }

  function vote(request, planned, card, { ticketId, revision }) {
    const { person, decision, by, edits, twice, regrets } = planned;
    planned.cast = ticketId;
    const first = { decision, edits, revision };
    const late = [twice && first, regrets && { decision: "reject", revision }].filter(Boolean);
    if (by === "tap") {
      const user = telegram.user(chatOf(person));
      for (const each of [first, ...late]) user.sendsTap(card, `${each.decision}:${ticketId}`);
      return;
    }
    const path = `/api/tickets/${ticketId}/decision?wait=0`;
    const expect = (what, allowed) => (reply) => {
      if (!allowed.includes(reply.status))
        violation("decision", `${request.ref}: ${what} got ${reply.status}.`);
    };
    if (twice) post(request.requester, path, first, expect("the requester's own vote", [403]));
    post(person, path, first, (reply, resent) => {
      expect(`${person}'s vote`, resent ? [200, 409] : [200])(reply);
      for (const each of late) post(person, path, each, expect(`${person}'s second vote`, [409]));
    });
  }

  /** Looks at the bank's books first, as the card says to. */
  function resolveDoubt(request, card, { ticketId, doubted }) {
    if (request.doubts.has(ticketId)) return;
    request.doubts.add(ticketId);
    const happened = request.calls.some((call) => call.effect === doubted && call.performed);
    telegram.user(card.chat).taps(card, happened ? "Mark done" : "Retry");
  }

  function notice(message) {
    const about = cards.get(message);
    const request = requests.get(about.ref);
    if (about.doubted) return message.keyboard.length > 0 && resolveDoubt(request, message, about);
    const planned = request.votes.find((v) => v.gate === about.gate && chatOf(v.person) === message.chat);
    if (planned && !planned.cast) vote(request, planned, message, about);
  }

  return {
    ask: (count = 1) => Array.from({ length: count }, ask),
    look,
    /** Every card that was ever posted, with what it said then. */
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
