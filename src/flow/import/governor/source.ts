import { z } from "zod";
import type { Json, JsonObject } from "../../../json.js";

export const KINDS = ["tool", "if", "loop", "set", "log"] as const;

export interface SourceStep {
  description?: string;
  depends_on?: string[] | null;
  tool?: string;
  args?: JsonObject | null;
  save_as?: string;
  if?: Json;
  then?: SourceStep[] | null;
  else?: SourceStep[] | null;
  loop?: { var?: string; over?: Json; range?: Json[] };
  do?: SourceStep[] | null;
  set?: { var: string; value?: Json };
  log?: Json;
}

const word = z.string().min(1);
const value = z.custom<Json>();
const values = z.record(z.string(), value);
const list = z.array(z.lazy(() => step));

const step: z.ZodType<SourceStep> = z.strictObject({
  description: z.string().optional(),
  depends_on: z.array(word).nullish(),
  tool: z
    .string()
    .regex(/^[^.]+\../, "must be server.tool")
    .optional(),
  args: values.nullish(),
  save_as: word.optional(),
  if: value.optional(),
  // biome-ignore lint/suspicious/noThenProperty: the format's own key
  then: list.nullish(),
  else: list.nullish(),
  loop: z
    .strictObject({
      var: word.optional(),
      over: value.optional(),
      range: z.array(value).min(2).max(3).optional(),
    })
    .optional(),
  do: list.nullish(),
  set: z.strictObject({ var: word, value: value.optional() }).optional(),
  log: value.optional(),
});

export const Source = z.strictObject({
  version: z.custom((version) => version === 1 || version === "1", "must be 1"),
  name: word.optional(),
  description: z.string().nullish(),
  vars: values.nullish(),
  write_vars_json: z.union([z.string(), z.boolean()]).nullish(),
  steps: z.union([z.record(z.string(), step), list]),
});

export type Source = z.infer<typeof Source>;
