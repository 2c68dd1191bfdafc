import type { Base } from "../../core.js";
import type { ToolState } from "../tools/action.js";
import { Editing, readConversation } from "./record.js";
import { checkStateSize, readState } from "./state.js";

export function toolState({ store, clock }: Base): ToolState {
  const keyOfRun = async (rootId: string) => (await store.read.runs.get(rootId))?.origin.conversation;
  return {
    async read(rootId) {
      const key = await keyOfRun(rootId);
      const record = key && (await readConversation(store.read, key));
      return record ? readState(store.read, record) : {};
    },
    async merge(rootId, stateDelta) {
      const key = await keyOfRun(rootId);
      if (!key) return;
      await store.transaction(async (tx) => {
        const editing = await Editing.open(tx, key, clock.now());
        if (!editing) return;
        const call = editing.record.calls.find(({ runId }) => runId === rootId);
        editing.add(
          { type: "state", runId: rootId },
          { stateDelta, invocation: call?.invocation, author: call?.agent },
        );
        await editing.save();
        checkStateSize(await readState(tx, editing.record));
      });
    },
  };
}
