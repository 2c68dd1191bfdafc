import { fold } from "../../../text/fold.js";
import { readYesNo } from "../../../text/typed.js";
import { type FlowTool, label } from "./draft.js";
import { gist, openingWords } from "./phrases.js";
import { openingsOf } from "./recognise.js";

// Any words fit a free-text input, so only their look tells an answer from something else.

const CALLS_OFF =
  /\b(cancel|withdraw|never ?mind|(forget|scrap|scratch|drop|stop) (about )?(it|that|this)|start (over|again)|changed my mind|don't (send|bother))\b|^(no|wait|sorry|oops|stop)[,.!]|[,.] (stop|abort|quit)\W?$/;
const QUESTION =
  /[?؟][ !.]{0,3}$|^(what|how|why|who|where|when|which)('s| (is|are|was|do|does|did|can|should|will|else|much|many|long))\b|^(do|does|did|is|are|was|has|have|should) (i|you|we|my|it|this|that)\b/;
const TO_THE_BOT =
  /^(\w+,? ){0,2}(please|pls|kindly|(can|could|would|will|may) (you|i|we))\b(?![.!]?$)|^(actually|i meant)\b|^(hi|hello|hey|thanks|thank you|start|menu|wait)\W?$|\b(need help|status of|my (open )?requests?|any (news|updates?)|approved yet)\b/;
/** "Make it $40" corrects an amount, and "$60 for order 99" is a request without its verb. */
const AMOUNT = /\p{Sc} ?\d|\d ?\p{Sc}/u;
/** These make a request of a mention: "I need a reimbursement", against "team vacation". */
const INTENT = /\p{Nd}|\b(i|we|me|need|want|please|instead|also|new|another)\b/u;

const plain = (text: string): string => fold(text).replace(/ +/g, " ").trim().toLowerCase();

export const callsOff = (text: string): boolean => CALLS_OFF.test(plain(text));

function startsRequest(tool: FlowTool, text: string): boolean {
  const words = gist(text);
  // Alone, a lesser phrase's first word is as likely an answer: "vacation".
  const names = [gist(label(tool.name)), openingWords(tool.flow.phrases[0] ?? "")];
  return openingsOf(tool).some((opening) => {
    if (opening === "" || !` ${words}`.includes(opening.match(/^[a-z]/) ? ` ${opening}` : opening))
      return false;
    if (INTENT.test(plain(text))) return true;
    if (words === opening) return names.includes(opening);
    // In "refund of a parking fee" the word is a noun, and "shipping" is another word.
    return words.startsWith(opening) && !/^( of\b|[a-z])/.test(words.slice(opening.length));
  });
}

/** Whether a reply may be a request, a cancel or a question, and not the text that was asked for. */
export function mayBeAside(tools: FlowTool[], text: string): boolean {
  const words = plain(text);
  return (
    [CALLS_OFF, QUESTION, TO_THE_BOT, AMOUNT].some((sign) => sign.test(words)) ||
    readYesNo(text) !== undefined ||
    tools.some((tool) => startsRequest(tool, text))
  );
}
