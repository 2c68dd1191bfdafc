import type { Base } from "../../core.js";
import { type Alias, type ProviderName, readAliases, splitName, unknownName } from "./aliases.js";
import { PATTERNS, patternModel } from "./patterns/index.js";
import type { Connection, Provider } from "./provider.js";
import { generate, type Target } from "./remote.js";
import { type Model, ModelError, type ModelObservation, type Models } from "./types.js";

interface ProviderEntry {
  keySetting: string;
  urlSetting: string;
  /** Each SDK is large, so it is loaded at its first request. */
  load(): Promise<{ connect(connection: Connection): Provider }>;
}

const PROVIDERS: Record<ProviderName, ProviderEntry> = {
  gemini: {
    keySetting: "GOOGLE_API_KEY",
    urlSetting: "GOOGLE_GEMINI_BASE_URL",
    load: () => import("./gemini.js"),
  },
  openai: { keySetting: "OPENAI_API_KEY", urlSetting: "OPENAI_BASE_URL", load: () => import("./openai.js") },
  anthropic: {
    keySetting: "ANTHROPIC_API_KEY",
    urlSetting: "ANTHROPIC_BASE_URL",
    load: () => import("./anthropic.js"),
  },
};

/** The SDKs insist on a key, and a server such as Ollama ignores it. */
const NO_KEY_NEEDED = "no-key-needed";

function failing(name: string, error: ModelError): Model {
  return { name, generate: () => Promise.reject(error) };
}

export function createModels({ config, clock, log }: Pick<Base, "config" | "clock" | "log">): Models {
  const aliases = readAliases(config.flowsDir);
  const named = new Map(Object.entries(aliases.models));
  const defaultName = aliases.default ?? `gemini/${config.gemini.model}`;
  const patterns = patternModel(clock, config.timeZone);
  const listeners: ((observation: ModelObservation) => void)[] = [];
  const providers = new Map<string, Promise<Provider>>();

  function report(observation: ModelObservation, cause?: string): void {
    if ("failure" in observation) log.warn({ ...observation, cause }, "A model request failed");
    for (const listener of listeners) listener(observation);
  }

  /** The model that a name stands for, or why it cannot be used. */
  function targetOf(name: string): Target | ModelError {
    const alias: Alias = named.get(name) ?? { model: name };
    const { model, base_url: ownUrl, api_key_env: ownKey, fallback: _fallback, ...settings } = alias;
    const split = splitName(model);
    if (!split) return new ModelError("model_unknown", unknownName(name, [...named.keys()]));
    const { provider, id } = split;
    const { load, urlSetting, keySetting: usualKey } = PROVIDERS[provider];
    const baseUrl = ownUrl ?? config[provider].baseUrl;
    // The provider's own key never goes to an address that an alias names, unless the alias asks for it.
    const given = ownKey ? config.env[ownKey]?.trim() : ownUrl ? NO_KEY_NEEDED : config[provider].apiKey;
    const apiKey = given || (provider === "openai" && baseUrl && !ownKey ? NO_KEY_NEEDED : undefined);
    const keySetting = ownKey ?? (ownUrl ? `api_key_env of ${name} in models.yaml` : usualKey);
    if (!apiKey) return new ModelError("model_key", `The model ${name} has no API key. Set ${keySetting}.`);
    return {
      name: `${provider}/${id}`,
      id,
      settings,
      apiKey,
      keySetting,
      urlSetting: ownUrl ? "its base_url" : urlSetting,
      provider() {
        const key = JSON.stringify([provider, baseUrl, apiKey]);
        const connected = providers.get(key) ?? load().then(({ connect }) => connect({ apiKey, baseUrl }));
        providers.set(key, connected);
        return connected;
      },
    };
  }

  /** The name and its fallbacks, each once. */
  function chainOf(name: string): (Target | ModelError)[] {
    const chain = new Set([name]);
    for (const link of chain) chain.add(named.get(link)?.fallback ?? aliases.fallback ?? name);
    return [...chain].map(targetOf);
  }

  const usable = (name: string): Target[] =>
    chainOf(name).filter((target): target is Target => !(target instanceof ModelError));

  const nameProblem: Models["nameProblem"] = (name) =>
    name === PATTERNS || named.has(name) || splitName(name)
      ? undefined
      : unknownName(name, [...named.keys()]);

  return {
    nameProblem,
    get(name = defaultName) {
      if (name === PATTERNS) return patterns;
      const wanted = targetOf(name);
      // A misspelt name is never hidden behind the fallback.
      if (wanted instanceof ModelError && wanted.code === "model_unknown") return failing(name, wanted);
      const targets = usable(name);
      const [first] = targets;
      if (first) return { name: first.name, generate: (request) => generate(targets, request, report) };
      const keyless = !config.gemini.apiKey && usable(defaultName).length === 0;
      return keyless ? patterns : failing(name, wanted as ModelError);
    },
    observe: (listener) => void listeners.push(listener),
  };
}
