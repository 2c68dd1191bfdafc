import type { Core } from "../core.js";
import type { Action, InlineContext } from "../engine/action.js";
import type { Vault } from "../vault/vault.js";
import { httpActions } from "./http.js";
import { ledgerActions } from "./ledger.js";
import { NAME, params } from "./params.js";

function secretExists(vault: Vault): Action {
  return {
    name: "secret.exists",
    description: "Tell whether a secret is set, without reading it.",
    effect: "store",
    input: params({ name: NAME }),
    run: async ({ name }: { name: string }, { tx }: InlineContext) => ({ exists: await vault.has(name, tx) }),
  };
}

export function addBuiltInActions(core: Core, vault: Vault): void {
  const actions = [...ledgerActions, ...httpActions(core.config), secretExists(vault)];
  for (const action of actions) core.actions.add(action);
}
