// LangGraph JS with its SQLite checkpointer, as it comes. It does not sync each commit.
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { Annotation, Command, END, interrupt, START, StateGraph } from "@langchain/langgraph";
import { SqliteSaver } from "@langchain/langgraph-checkpoint-sqlite";

export function open({ folder }) {
  mkdirSync(join(folder, "data"));
  const checkpointer = SqliteSaver.fromConnString(join(folder, "data", "langgraph.db"));
  const graph = new StateGraph(Annotation.Root({ value: Annotation(), approved: Annotation() }))
    .addNode("before", ({ value }) => ({ value: value + 1 }))
    .addNode("gate", () => ({ approved: interrupt("Approve?") }))
    .addNode("after", ({ value, approved }) => ({ value: approved ? value * 2 : 0 }))
    .addEdge(START, "before")
    .addEdge("before", "gate")
    .addEdge("gate", "after")
    .addEdge("after", END)
    .compile({ checkpointer });
  return {
    async trip(n) {
      const config = { configurable: { thread_id: String(n) } };
      await graph.invoke({ value: n }, config);
      return (await graph.invoke(new Command({ resume: true }), config)).value;
    },
    close: () => checkpointer.db.close(),
  };
}
