import type { Core } from "../core.js";
import type { Action, InlineContext } from "../engine/action.js";
import type { Vault } from "../vault/vault.js";
import { dataActions } from "./data.js";
import { keepMemory } from "./documents.js";
import { fileActions } from "./fs.js";
import { httpActions } from "./http.js";
import { jqAction } from "./jq.js";
import { ledgerActions } from "./ledger.js";
import { notifyActions } from "./notify.js";
import { NAME, params } from "./params.js";
import { shellAction } from "./shell.js";
import { templateAction } from "./template.js";
import { workflowActions } from "./workflow.js";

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
  const actions = [
    ...ledgerActions,
    ...httpActions(core.config),
    ...fileActions(core.config),
    ...dataActions,
    templateAction,
    jqAction(),
    shellAction(core.config),
    ...workflowActions(core),
    ...notifyActions(core),
    secretExists(vault),
  ];
  keepMemory(core);
  for (const action of actions) core.actions.add(action);
}
