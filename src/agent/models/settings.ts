import { z } from "zod";

/** The generation settings as people write them, in models.yaml, agent files and `llm.call`. */
export const generationSettings = z.strictObject({
  temperature: z.number().min(0).max(2).optional(),
  top_p: z.number().min(0).max(1).optional(),
  max_output_tokens: z.int().positive().optional(),
  stop: z.array(z.string().min(1)).max(4).optional(),
  thinking_budget: z.int().min(0).optional(),
  thinking_level: z.enum(["minimal", "low", "medium", "high"]).optional(),
  prompt_cache: z.boolean().optional(),
});
