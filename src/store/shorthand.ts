/**
 * What every request's run, events and tickets repeat. Each phrase is stored as two characters, which
 * takes a third off the database; zlib would cost more time than the rest of a commit.
 * The order is part of the storage format: add only at the end, and with a new format.
 */
const PHRASES = [
  // Events
  '{"at":',
  ',"items":[',
  '{"type":"run_started","inputs":',
  ',"requester":{"id":"',
  '","name":"',
  '","email":null,"manager":',
  ',"groups":[',
  '{"type":"step_started","step":"',
  '{"type":"step_skipped","step":"',
  '{"type":"block_started","step":"',
  '{"type":"effect_begun","step":"',
  '{"type":"step_ended","step":"',
  '","outcome":{"status":"completed","output":',
  '{"type":"ticket_opened","step":"',
  '","ticket":"t_',
  '","purpose":"step"}',
  '{"type":"ticket_settled","step":"',
  ',"settlement":{"outcome":"approved","by":"',
  '{"decision":"approve","by":"',
  '","reason":null,"edits":{}}}}',
  '{"type":"run_ended","status":"',
  'completed","outputs":',
  // Runs
  '{"origin":{"channel":"',
  ',"definition":"',
  '","version":',
  ',"updatedAt":',
  // Tickets
  '{"votes":[{"by":"',
  '","seat":"',
  '","at":',
  '"title":"',
  '","approvers":["',
  ',"values":',
  ',"step":"',
  '"involved":["',
  '"waitingOn":["',
  ',"settledAt":',
];

/** JSON never holds a bare control character, so this one needs no escaping. */
const MARK = "\x02";
const FIRST_CODE = "A".charCodeAt(0);

export const CODES = new Map(
  PHRASES.map((phrase, i) => [phrase, MARK + String.fromCharCode(FIRST_CODE + i)]),
);
const ANY_PHRASE = new RegExp(PHRASES.map((phrase) => phrase.replace(/[[\]{}]/g, "\\$&")).join("|"), "g");

const codeOf = (phrase: string): string => CODES.get(phrase) as string;

export const abbreviate = (json: string): string => json.replace(ANY_PHRASE, codeOf);

/** A row that is not `final` is written again later, and so is left as plain JSON, which reads the same. */
export function toShorthand(value: unknown, final = true): string {
  const json = JSON.stringify(value);
  return final ? abbreviate(json) : json;
}

export function fromShorthand<T>(text: string): T {
  let json = "";
  let from = 0;
  for (let at = text.indexOf(MARK); at >= 0; at = text.indexOf(MARK, from)) {
    json += text.slice(from, at) + PHRASES[text.charCodeAt(at + 1) - FIRST_CODE];
    from = at + 2;
  }
  return JSON.parse(json + text.slice(from));
}
