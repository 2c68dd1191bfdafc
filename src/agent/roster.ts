import { join } from "node:path";
import type { Core } from "../core.js";
import type { Action } from "../engine/action.js";
import { CountersignError } from "../errors.js";
import type { Problem } from "../flow/problems.js";
import { allSteps } from "../flow/steps.js";
import type { FlowDefinition } from "../flow/types.js";
import { quoted, suggest } from "../text/near.js";
import { type Agent, ASSISTANT, INVALID_AGENT, readAgent, type ToolUse } from "./definition.js";
import { type Folder, followFolder, problemIn } from "./folder.js";
import type { Models } from "./models/types.js";
import type { CodeTool } from "./tools/action.js";
import type { ToolSource } from "./types.js";

/** What a name in an agent's `tools` stands for. */
export type Target =
  | { kind: "flow"; flow: FlowDefinition }
  | { kind: "action"; action: Action; holds: boolean; result?: string }
  | { kind: "agent"; agent: Agent };

export interface Offer {
  use: ToolUse;
  target: Target;
}

const DEFAULT_ASSISTANT: Agent = {
  name: ASSISTANT,
  description: "Takes requests and follows them through approval.",
  instruction:
    "You help employees make requests. Each tool is one kind of request. If none fits, say what you can do. Be brief.",
  tools: [{ name: "*" }, { name: "plan" }],
  skills: [],
  problemAt: (_, message) => problemIn(ASSISTANT, INVALID_AGENT, message),
};

const byName = (agents: Iterable<Agent>): Map<string, Agent> =>
  new Map([DEFAULT_ASSISTANT, ...agents].map((agent) => [agent.name, agent]));

/** The agents, and what each may call. */
export class Roster {
  readonly sources: ToolSource[] = [];
  #folder: Folder | undefined;
  #agents = byName([]);

  constructor(
    private readonly core: Core,
    private readonly models: Models,
  ) {}

  list(): Agent[] {
    return [...this.#agents.values()];
  }

  get(name: string): Agent | undefined {
    return this.#agents.get(name);
  }

  require(name: string): Agent {
    const agent = this.#agents.get(name);
    if (agent) return agent;
    const message = `There is no agent ${quoted(name)}. ${suggest(name, this.#agents.keys())}`;
    throw new CountersignError("not_found", "unknown_agent", message);
  }

  /** Only flows, agents and the sources' tools: a built-in action is reached through a flow alone. */
  #target(name: string, agents = this.#agents): Target | undefined {
    const flow = this.core.flows.get(name);
    if (flow) return { kind: "flow", flow };
    for (const source of this.sources) {
      const action = source.get(name);
      if (action) return { kind: "action", action, holds: source.holds ?? true, result: source.result };
    }
    const agent = agents.get(name);
    return agent && { kind: "agent", agent };
  }

  #expand(name: string): string[] {
    if (name === "*") return this.core.flows.list().map((flow) => flow.name);
    if (!name.endsWith(".*")) return [name];
    return this.sources
      .flatMap((source) => source.names())
      .filter((tool) => tool.startsWith(name.slice(0, -1)));
  }

  /** The agent's tools as they are now. A tool's own entry adds to a wildcard that covers it. */
  offers(agent: Agent): Map<string, Offer> {
    const offers = new Map<string, Offer>();
    const wildcardsFirst = agent.tools.toSorted(
      (a, b) => Number(b.name.endsWith("*")) - Number(a.name.endsWith("*")),
    );
    for (const use of wildcardsFirst) {
      for (const name of this.#expand(use.name)) {
        const target = this.#target(name);
        if (target) offers.set(name, { use: { ...offers.get(name)?.use, ...use, name }, target });
      }
    }
    return offers;
  }

  /** Whom `agent` may hand over to, under `root`: its own sub-agents, and those that can hand over to it. */
  transfers(agent: Agent, root: string): Agent[] {
    const team = new Set([root]);
    for (const name of team) for (const sub of this.get(name)?.sub_agents ?? []) team.add(sub);
    const parents = [...team].filter(
      (name) => name === root || this.get(name)?.sub_agents?.includes(agent.name),
    );
    const names = new Set([...(agent.sub_agents ?? []), ...parents]);
    return [...names].flatMap((name) => (name === agent.name ? [] : (this.get(name) ?? [])));
  }

  #toolProblem(agent: Agent, index: number, agents: Map<string, Agent>): string | undefined {
    const { name } = agent.tools[index] as ToolUse;
    if (agent.tools.findIndex((use) => use.name === name) < index)
      return `${quoted(name)} is listed twice. Remove one.`;
    if (name === "*" || name.endsWith(".*")) return undefined;
    if (!this.#target(name, agents)) {
      if (this.core.actions.get(name)) {
        return `${quoted(name)} is an action, which an agent cannot call directly. Put it in a flow, and list the flow.`;
      }
      const known = [
        ...this.#expand("*"),
        ...this.sources.flatMap((source) => source.names()),
        ...agents.keys(),
      ];
      return `There is no flow, tool or agent ${quoted(name)}. ${suggest(name, known)}`;
    }
    const reached = new Set([name]);
    for (const next of reached) {
      const target = this.#target(next, agents);
      if (target?.kind === "agent") for (const use of target.agent.tools) reached.add(use.name);
    }
    const loops = reached.has(agent.name) && this.#target(agent.name, agents)?.kind === "agent";
    return loops
      ? `Through ${quoted(name)} this agent would call itself. Use sub_agents to hand over instead.`
      : undefined;
  }

  #check(files: Agent[]): Problem[] {
    const agents = byName(files);
    return files.flatMap((agent) => {
      const problems: Problem[] = [];
      if (files.find(({ name }) => name === agent.name) !== agent) {
        problems.push(
          agent.problemAt(["name"], `Another agent is named ${quoted(agent.name)}. Rename this one.`),
        );
      }
      const misspelt = agent.model && this.models.nameProblem(agent.model);
      if (misspelt) problems.push(agent.problemAt(["model"], misspelt));
      for (const index of agent.tools.keys()) {
        const message = this.#toolProblem(agent, index, agents);
        if (message) problems.push(agent.problemAt(["tools", index], message));
      }
      for (const [index, name] of (agent.sub_agents ?? []).entries()) {
        const message = `There is no agent ${quoted(name)}. ${suggest(name, agents.keys())}`;
        if (!agents.has(name)) problems.push(agent.problemAt(["sub_agents", index], message));
      }
      return problems;
    });
  }

  /** Flows are read before agents, so their `agent` steps are checked here. Such a step fails when it is reached. */
  #missingAgents(): string[] {
    return this.core.flows.list().flatMap((flow) =>
      allSteps(flow).flatMap((step) => {
        if (!("agent" in step) || this.#agents.has(step.agent)) return [];
        const fix = suggest(step.agent, this.#agents.keys());
        return `Step "${step.id}" of ${flow.name} names the agent ${quoted(step.agent)}, which has no file. ${fix}`;
      }),
    );
  }

  #unreachableTools(): string[] {
    const listed = new Set(this.list().flatMap(({ tools }) => tools.map(({ name }) => name)));
    return this.sources.flatMap((source) =>
      source.names().flatMap((name) => {
        const phrases = (source.get(name) as CodeTool).phrases?.length;
        if (this.core.flows.get(name) && (phrases || listed.has(name)))
          return `A flow and a tool are both named ${quoted(name)}, and agents get the flow. Rename one.`;
        if (!phrases || listed.has(name)) return [];
        return `The tool ${quoted(name)} has phrases, but no agent lists it. In agents/${ASSISTANT}.yaml, write tools: ["*", ${name}].`;
      }),
    );
  }

  /** Refused edits, whose last good versions are in use, and names that lead nowhere. */
  problems(): string[] {
    return [...(this.#folder?.problems() ?? []), ...this.#missingAgents(), ...this.#unreachableTools()];
  }

  async close(): Promise<void> {
    await this.#folder?.close();
  }

  async load(): Promise<void> {
    const { config, log } = this.core;
    this.#folder = await followFolder({
      dir: join(config.flowsDir, "agents"),
      code: INVALID_AGENT,
      log,
      holds: /\.(ya?ml|json)$/i,
      read: (file) => readAgent(file, config.flowsDir),
      check: (items) => this.#check([...items.values()]),
      use: (agents) => {
        this.#agents = byName(agents);
      },
    });
    for (const problem of this.problems()) log.warn(problem);
  }
}
