import { z } from "zod";
import { isObject, type Json, type JsonObject } from "../../../json.js";

const text = z.string().nullish();
const word = z.string().min(1);
const values = z.record(z.string(), z.custom<Json>());
const list = z.array(z.lazy((): z.ZodType<SourceStep> => step));

const CONFIGS = {
  action: z.strictObject({}),
  condition: z.strictObject({
    expression: word,
    branches: z.record(z.string(), list.nullable()).nullish(),
    default: list.nullish(),
  }),
  loop: z.strictObject({
    mode: z.enum(["for_each", "while", "until"]).optional(),
    over: text,
    condition: text,
    body: list,
    max_iter: z.int().min(0).nullish(),
  }),
  parallel: z.strictObject({ branches: z.array(list).min(1), mode: z.enum(["all", "race"]).optional() }),
  wait: z.strictObject({ duration: text, signal: text }),
  reasoning: z.strictObject({
    prompt_context: text,
    options: z.array(z.strictObject({ id: word, description: text })).nullish(),
    data_inject: z.record(z.string(), z.string()).nullish(),
    timeout: text,
    fallback: text,
    target_agent: text,
  }),
};

export type StepType = keyof typeof CONFIGS;
export type Config<T extends StepType> = z.infer<(typeof CONFIGS)[T]>;

export interface SourceStep {
  id: string;
  description?: string | null;
  type?: StepType;
  action?: string | null;
  params?: JsonObject | null;
  config?: unknown;
  depends_on?: string[] | null;
  condition?: string | null;
  timeout?: string | null;
  retry?: {
    max: number;
    backoff?: "none" | "constant" | "linear" | "exponential";
    delay?: string | null;
    max_delay?: string | null;
  } | null;
  on_error?: {
    strategy: "ignore" | "fallback_step" | "fail_workflow" | "retry";
    fallback_step?: string | null;
  } | null;
}

const TYPES = Object.keys(CONFIGS) as StepType[];

const common = z.strictObject({
  id: word,
  description: text,
  action: text,
  params: values.nullish(),
  depends_on: z.array(word).nullish(),
  condition: text,
  timeout: text,
  retry: z
    .strictObject({
      max: z.int().min(0).max(1_000),
      backoff: z.enum(["none", "constant", "linear", "exponential"]).optional(),
      delay: text,
      max_delay: text,
    })
    .nullish(),
  on_error: z
    .strictObject({
      strategy: z.enum(["ignore", "fallback_step", "fail_workflow", "retry"]),
      fallback_step: text,
    })
    .nullish(),
});

const step: z.ZodType<SourceStep> = z.discriminatedUnion(
  "type",
  [
    common.extend({ type: z.literal("action").optional(), action: word, config: CONFIGS.action.nullish() }),
    ...TYPES.slice(1).map((type) => common.extend({ type: z.literal(type), config: CONFIGS[type] })),
  ],
  { error: ({ input }) => (isObject(input) ? `must be one of: ${TYPES.join(", ")}` : undefined) },
);

const definition = z.strictObject({
  steps: list,
  inputs: values.nullish(),
  metadata: values.nullish(),
  timeout: text,
  on_timeout: z.enum(["fail", "suspend", "cancel"]).optional(),
  on_complete: step.nullish(),
  on_error: step.nullish(),
});

const about = z.strictObject({
  $schema: text,
  name: text,
  version: z.unknown().optional(),
  agent_id: text,
  description: text,
  category: text,
  features: z.array(z.string()).nullish(),
  input_schema: z
    .looseObject({
      properties: z.record(z.string(), values).optional(),
      required: z.array(z.string()).optional(),
    })
    .nullish(),
  output_schema: values.nullish(),
  triggers: z.custom<Json>().optional(),
});

export const Wrapped = about.extend({ definition });
export const Bare = about.extend(definition.shape);

export type About = z.infer<typeof about>;
export type Definition = z.infer<typeof definition>;
