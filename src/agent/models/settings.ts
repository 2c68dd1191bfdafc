import { z } from "zod";

/** The generation settings as people write them, in models.yaml, agent files and `llm.call`. */
export const generationSettings = z.strictObject({
  temperature: z.number().min(0).max(2).optional(),
  top_p: z.number().min(0).max(1).optional(),
  max_output_tokens: z.int().positive().optional(),
  stop: z.array(z.string().min(1)).max(4).optional(),
  /** Tokens that the model may spend on thinking; 0 turns it off. */
  thinking_budget: z.int().min(0).optional(),
  /** The same choice, for models that take a level. */
  thinking_level: z.enum(["minimal", "low", "medium", "high"]).optional(),
  /** Asks for the provider's prompt cache where it is not automatic. On by default. */
  prompt_cache: z.boolean().optional(),
});
export type GenerationSettings = z.infer<typeof generationSettings>;
