import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";

/**
 * The outside system. It deduplicates nothing, and notes each call on its request, so that a repeat shows.
 * `bank.at(moment, effect)` is awaited at three moments of a call, and ends it there by giving true.
 */
export async function openBank(requests, fault) {
  async function answer(incoming, response) {
    const { ref, amount } = await json(incoming);
    const request = requests.get(ref);
    const effect = incoming.url.slice(1);
    const call = {
      ...{ effect, amount, key: incoming.headers["idempotency-key"] },
      approved: request.votes.every((vote) => vote.cast),
      performed: false,
    };
    request.calls.push(call);
    const refusal = request.status === "failed" ? 402 : fault();
    if (refusal) return response.writeHead(refusal).end();
    if (await bank.at("received", effect)) return response.destroy();
    call.performed = true;
    if (await bank.at("performed", effect)) return response.destroy();
    response.end("done", () => bank.at("answered", effect));
  }

  const server = createServer((incoming, response) =>
    answer(incoming, response).catch(() => response.destroy()),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  const bank = {
    url: `http://127.0.0.1:${server.address().port}`,
    at: async (_moment, _effect) => false,
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
  return bank;
}
