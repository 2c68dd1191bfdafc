import { formatFields } from "../../../approvals/format.js";
import { isObject, type JsonObject } from "../../../json.js";
import type { When } from "../../../text/dates.js";
import { quoted } from "../../../text/near.js";
import { readYesNo } from "../../../text/typed.js";
import { type FunctionCall, type FunctionResponse, INSIST, type ModelTool } from "../types.js";
import { callsOff, mayBeAside } from "./asides.js";
import {
  type Draft,
  type FlowTool,
  fill,
  label,
  listValues,
  nextStep,
  takesAnyWords,
  titleOf,
} from "./draft.js";
import { gist } from "./phrases.js";
import { mentioned, recognise } from "./recognise.js";
import { describeResponse, type FieldsOf, help, listRequests } from "./wording.js";

type Call = Pick<FunctionCall, "name" | "args">;

/** What the last thing said leaves open. */
export type Memory = {
  draft?: Draft;
  /** A reply that may not be the answer to the draft's question, while the person is asked if it is. */
  aside?: string;
  /** A call that was taken for a repeat, which the person may insist on. */
  repeat?: Call;
  /** The words after "cancel", while the open requests are looked up. */
  cancelling?: string;
  /** The tickets of the numbered list from which the person is choosing one to cancel. */
  choices?: string[];
};

/** With no `memory`, what was open stays open. */
export type Move = ({ say: string } | { call: Call }) & { memory?: Memory };

const LIST = "list_requests";
const CANCEL = "cancel_request";

const HELP = /^(|help|help me|start|menu|do|what can (you|i) (do|ask)( for me| here)?)$/;
const ASKS_HELP = /^(help|what can)/;
const THANKS = /^(ok,? |great,? )?(thanks|thank you)[.!]?$/i;
const ABANDON =
  /^(never ?mind|forget (it|that)|stop|quit|abort|start over|cancel( it| that| this| (that|this) request)?)$/;
const STATUS = /^(status|pending|mine|list|((show|list) )?(my )?(open |pending )?(requests|tickets))$/;
const ASKS_STATUS = /\b(status|pending|waiting|updates?|news|(my|open) (requests?|tickets?)|approved yet)\b/;
const CANCELS = /^(?:cancel|withdraw)\b ?(.*)$/;
const ANYWAY = /^(yes,? )?((send|submit|do|ask) )?(it |that )?(anyway|again)$/;
const NOT_A_HINT = /^(my|the|that|this|it|a|one|request|ticket|for|of|open|pending)$/;

/** A request that waits for a time, not a person, has no ticket. */
const idOf = ({ ticketId, runId }: JsonObject): string => String(ticketId ?? runId);
const lookUp = (memory?: Memory): Move => ({ call: { name: LIST, args: {} }, memory });
const cancel = (ticketId: string): Move => ({ call: { name: CANCEL, args: { ticketId } }, memory: {} });
const lead = ({ name }: FlowTool): string =>
  `For your ${label(name)} request (say "never mind" to drop it): `;
const DROPPED: Move = { say: "All right, I dropped that and sent nothing.", memory: {} };

export class Dialogue {
  private readonly flows: FlowTool[];

  constructor(
    private readonly tools: ModelTool[],
    private readonly memory: Memory,
    private readonly when: When,
  ) {
    this.flows = tools.filter((tool): tool is FlowTool => tool.flow !== undefined);
  }

  private flow(name: string | undefined): FlowTool | undefined {
    return this.flows.find((tool) => tool.name === name);
  }

  /** Values as the card shows them. */
  private readonly fieldsOf: FieldsOf = (tool, values) =>
    formatFields(isObject(values) ? values : {}, this.flow(tool)?.flow.inputs, this.when.timeZone);

  /** What a call's run started with: in the flow's order, and with its defaults. */
  private inputsOf(tool: string, args: JsonObject = {}): JsonObject {
    const fields = Object.entries(this.flow(tool)?.flow.inputs ?? {});
    return Object.fromEntries(fields.map(([name, field]) => [name, args[name] ?? field.default ?? null]));
  }

  private list(requests: JsonObject[]): string {
    return listRequests(requests, this.fieldsOf);
  }

  private has(name: string): boolean {
    return this.tools.some((tool) => tool.name === name);
  }

  private proceed(draft: Draft, opening = false): Move {
    const tool = this.flow(draft.tool) as FlowTool;
    const step = nextStep(draft, tool);
    if ("ask" in step) return { say: (opening ? lead(tool) : "") + step.ask, memory: { draft } };
    if (!("confirm" in step)) return { call: { name: tool.name, args: step.args }, memory: {} };
    const values = listValues(step.args);
    const say = `${step.confirm} Shall I send one ${label(tool.name)} request${values && ` (${values})`}? Say yes or no.`;
    return { say, memory: { draft } };
  }

  /** Only a yes makes a value of a reply that read as something else. */
  private settle(draft: Draft, tool: FlowTool, field: string, aside: string, yes: boolean): Move {
    if (yes) return this.proceed(fill(draft, tool, field, aside, this.when));
    if (callsOff(aside)) return DROPPED;
    if (ASKS_STATUS.test(gist(aside)) && this.has(LIST)) return lookUp({ draft });
    const other = recognise(this.flows, aside, this.when)?.draft ?? mentioned(this.flows, aside);
    return this.proceed(other ?? draft, true);
  }

  /** The message as the answer to the open question; nothing if it is no answer to it. */
  private answer(draft: Draft, tool: FlowTool, text: string, other: Draft | undefined): Move | undefined {
    const step = nextStep(draft, tool);
    const words = gist(text);
    const yes = readYesNo(text);
    if ("ask" in step) {
      const { field } = step;
      const { aside } = this.memory;
      if (aside !== undefined && yes !== undefined) return this.settle(draft, tool, field, aside, yes);
      if (HELP.test(words) && ASKS_HELP.test(words)) {
        return { say: `${help(this.flows, true)}\n\n${lead(tool)}${step.ask}`, memory: { draft } };
      }
      const open = takesAnyWords(tool, field);
      if (open && mayBeAside(this.flows, text)) {
        const say = `Is ${quoted(text)} the ${titleOf(tool, field)} for your ${label(tool.name)} request? Say yes, or no if you meant something else.`;
        return { say, memory: { draft, aside: text } };
      }
      const filled = fill(draft, tool, field, text, this.when);
      return open || Object.hasOwn(filled.values, field) || !other ? this.proceed(filled) : undefined;
    }
    if (yes === false) return { say: "All right, I sent nothing.", memory: {} };
    if (yes || ANYWAY.test(words)) return { call: { name: tool.name, args: step.args }, memory: {} };
    return undefined;
  }

  /** What a short message does to the question that was just asked. */
  private followUp(text: string, words: string): Move | undefined {
    const { draft, repeat, choices } = this.memory;
    if (repeat && (ANYWAY.test(words) || readYesNo(text))) {
      return { call: { name: repeat.name, args: { ...repeat.args, [INSIST]: true } }, memory: {} };
    }
    const chosen = choices?.[Number(words.match(/^(?:cancel )?(?:number |#)?(\d+)$/)?.[1] ?? 0) - 1];
    if (chosen) return cancel(chosen);
    if (choices?.length === 1 && readYesNo(text)) return cancel(choices[0] as string);
    if (draft && ABANDON.test(words)) return DROPPED;
    const declines = readYesNo(text) === false || (ABANDON.test(words) && !CANCELS.test(words));
    return (repeat || choices) && declines ? { say: "All right, nothing changes.", memory: {} } : undefined;
  }

  hear(text: string): Move {
    const words = gist(text);
    const followUp = this.followUp(text, words);
    if (followUp) return followUp;
    if (STATUS.test(words) && this.has(LIST)) return lookUp({ draft: this.memory.draft });

    const found = recognise(this.flows, text, this.when);
    if (found?.exact) return this.proceed(found.draft, true);
    const { draft } = this.memory;
    const tool = this.flow(draft?.tool);
    const other = found?.draft ?? mentioned(this.flows, text);
    const answered = draft && tool && this.answer(draft, tool, text, other);
    if (answered) return answered;

    const [, hint] = words.match(CANCELS) ?? [];
    if (hint !== undefined && this.has(LIST) && this.has(CANCEL)) return lookUp({ cancelling: hint });
    if (found && !found.loose) return this.proceed(found.draft, true);
    if (ASKS_STATUS.test(words) && this.has(LIST)) return lookUp({});
    if (other) return this.proceed(other, true);
    // Once the talk has moved on, a later "yes" must not send or cancel anything.
    return { say: THANKS.test(text) ? "You are welcome." : help(this.flows, HELP.test(words)), memory: {} };
  }

  private choose(requests: JsonObject[], hint: string): Move {
    const wanted = hint
      .split(" ")
      .map((word) => word.replace(/^\p{Sc}/u, ""))
      .filter((word) => word !== "" && !NOT_A_HINT.test(word));
    const fitting = requests.filter(({ ticketId, flow, inputs }) => {
      const values = isObject(inputs) ? Object.values(inputs) : [];
      const known = [ticketId, label(String(flow)), ...values]
        .join(" ")
        .toLowerCase()
        .split(/[\s,]+/);
      return wanted.every((word) => known.includes(word));
    });
    const [only] = fitting;
    if (only && fitting.length === 1) return cancel(idOf(only));
    const offered = fitting.length > 0 ? fitting : requests;
    return {
      say: `Which one shall I withdraw? Give its number.\n${this.list(offered)}`,
      memory: { choices: offered.map(idOf) },
    };
  }

  private listed({ requests: all }: JsonObject): Move {
    const requests = Array.isArray(all) ? all.filter(isObject) : [];
    const { cancelling, draft } = this.memory;
    if (requests.length === 0) return { say: "You have no open requests.", memory: { draft } };
    return cancelling === undefined
      ? { say: `Your open requests:\n${this.list(requests)}` }
      : this.choose(requests, cancelling);
  }

  /** Words the responses to `calls`. An outcome may arrive in the middle of another request, and leaves it open. */
  report(all: FunctionResponse[], calls: FunctionCall[]): Move {
    const responses = all.filter(({ response }) => !response.already_told);
    const list = responses.find(({ name, response }) => name === LIST && !response.error);
    if (list) return this.listed(list.response);
    const say = responses
      .map(({ id, name, response }) => {
        const inputs = this.inputsOf(name, calls.find((call) => call.id === id)?.args);
        return describeResponse(name === CANCEL ? undefined : name, inputs, response, this.fieldsOf);
      })
      .join("\n");
    const repeated = responses.find(({ response }) => response.duplicate === true);
    const call = calls.find(({ id }) => id === repeated?.id);
    return call ? { say, memory: { repeat: { name: call.name, args: call.args } } } : { say };
  }
}
