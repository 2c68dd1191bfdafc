import { z } from "zod";
import { isObject } from "../../json.js";
import { AnyObject, Name } from "../wire.js";

export const CONFIRMATION = "adk_request_confirmation";

const camelCase = (key: string): string =>
  key.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase());

/**
 * An object whose keys come in snake_case or camelCase, with null for "not given", as Python clients send
 * it. Only this level is renamed, so the keys of a state or a payload stay as they are.
 */
function eitherCase<Shape extends z.ZodRawShape>(shape: Shape) {
  const renamed = (value: unknown): unknown =>
    isObject(value)
      ? Object.fromEntries(
          Object.entries(value).flatMap(([key, item]) => (item === null ? [] : [[camelCase(key), item]])),
        )
      : value;
  return z.preprocess(renamed, z.object(shape));
}

const FunctionResponse = eitherCase({ id: Name, name: Name, response: AnyObject });
export type FunctionResponse = z.infer<typeof FunctionResponse>;

const InlineData = eitherCase({
  data: z.string().regex(/^[\w+/-]+={0,2}$/, "must be base64"),
  mimeType: Name,
  displayName: Name.optional(),
});

const Part = eitherCase({
  text: z.string().optional(),
  functionResponse: FunctionResponse.optional(),
  inlineData: InlineData.optional(),
}).refine(
  (part) => part.text !== undefined || part.functionResponse || part.inlineData,
  "must hold text, functionResponse or inlineData",
);

export const RunBody = eitherCase({
  appName: Name,
  userId: Name,
  sessionId: Name,
  newMessage: eitherCase({ role: z.literal("user").optional(), parts: z.array(Part).min(1).max(100) }),
  streaming: z.boolean().optional(),
  stateDelta: AnyObject.optional(),
  invocationId: z.string().optional(),
});
export type RunBody = z.infer<typeof RunBody>;

/** Of an event that is brought in, only the words and the state are kept: its calls never ran here. */
const SeedEvent = eitherCase({
  id: Name.optional(),
  invocationId: z.string().optional(),
  author: Name.optional(),
  content: eitherCase({
    role: z.string().optional(),
    parts: z.array(eitherCase({ text: z.string().optional(), thought: z.boolean().optional() })).default([]),
  }).optional(),
  actions: eitherCase({ stateDelta: AnyObject.optional() }).optional(),
});
export type SeedEvent = z.infer<typeof SeedEvent>;

export const NewSession = eitherCase({
  sessionId: Name.optional(),
  state: AnyObject.optional(),
  events: z.array(SeedEvent).max(1000).optional(),
});

const Event = z.looseObject({
  id: z.string(),
  invocationId: z.string(),
  author: z.string(),
  timestamp: z.number().describe("Milliseconds since the epoch."),
  content: z.object({ role: z.string(), parts: z.array(z.unknown()) }).optional(),
  longRunningToolIds: z.array(z.string()).optional(),
  partial: z.boolean().optional(),
  errorCode: z.string().optional(),
  errorMessage: z.string().optional(),
  actions: z.looseObject({ stateDelta: AnyObject }),
});
export type Event = z.infer<typeof Event>;
export const Events = z.array(Event);

export const Session = z.object({
  id: z.string(),
  appName: z.string(),
  userId: z.string(),
  state: AnyObject,
  events: Events,
  lastUpdateTime: z.number(),
});
export type Session = z.infer<typeof Session>;
