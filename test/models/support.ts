import { onTestFinished } from "vitest";
import { fakeAnthropic } from "../fakes/anthropic.js";
import { fakeGemini } from "../fakes/gemini.js";
import { fakeOpenAi } from "../fakes/openai.js";

export const PROVIDERS = [
  { name: "gemini/gemini-flash-latest", fake: fakeGemini, key: "GOOGLE_API_KEY" },
  { name: "openai/gpt-5", fake: fakeOpenAi, key: "OPENAI_API_KEY" },
  { name: "anthropic/claude-sonnet-5-5", fake: fakeAnthropic, key: "ANTHROPIC_API_KEY" },
];

export async function started(fake, options = undefined) {
  const server = await fake(options);
  onTestFinished(() => server.close());
  return server;
}
