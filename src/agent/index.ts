import type { Core } from "../core.js";
import { createChat } from "./conversation/chat.js";
import { createConversations } from "./conversation/conversations.js";
import { driveConversations } from "./conversation/driver.js";
import { Live } from "./conversation/live.js";
import { toolState } from "./conversation/tool-state.js";
import { addModelActions } from "./models/action.js";
import { createModels } from "./models/index.js";
import { Roster } from "./roster.js";
import { agentAction } from "./step.js";
import type { Mind } from "./think.js";
import { followTools } from "./tools/folder.js";
import type { Agents } from "./types.js";

/** Registers the tools in code as actions, so it comes before the flows are loaded; `load` comes after. */
export async function createAgents(core: Core): Promise<Agents> {
  const models = createModels(core);
  const roster = new Roster(core, models);
  const mind: Mind = { ...core, models, roster, toolState: toolState(core) };
  addModelActions(core, models);
  core.actions.add(agentAction(mind));
  const tools = await followTools(core, mind.toolState);
  roster.sources.push(tools);
  const live = new Live(core);
  driveConversations(mind, live);

  return {
    chat: createChat(mind, live),
    conversations: createConversations(mind, live),
    models,
    list: () => roster.list().map(({ name, description = "" }) => ({ name, description })),
    tools: tools.names,
    require: (name) => void roster.require(name),
    addTools: (source) => void roster.sources.push(source),
    load: () => roster.load(),
    problems: () => [...tools.problems(), ...roster.problems()],
    async close() {
      live.close();
      await Promise.all([tools.close(), roster.close()]);
    },
  };
}
