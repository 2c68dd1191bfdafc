import type { Action, Actions } from "./action.js";

export function createActions(): Actions {
  const actions = new Map<string, Action>();
  const resolvers: ((name: string) => Action | undefined)[] = [];
  return {
    get: (name) => actions.get(name) ?? resolvers.map((resolve) => resolve(name)).find(Boolean),
    list: () => [...actions.values()],
    add: (action) => void actions.set(action.name, action),
    remove: (name) => void actions.delete(name),
    addResolver: (resolve) => void resolvers.push(resolve),
  };
}
