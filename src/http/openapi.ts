import { createRequire } from "node:module";
import { z } from "zod";
import type { Route } from "./route.js";
import { Failure } from "./wire.js";

type Schema = z.core.JSONSchema.BaseSchema;

/** Writes schemas for one document. Their definitions move to its components, where references can find them. */
class Schemas {
  readonly shared: Record<string, unknown> = {};

  of(schema: z.ZodType, io: "input" | "output"): Schema {
    const override = ({ jsonSchema }: { jsonSchema: Schema }): void => {
      // A reply may gain fields, and a generated client must not refuse it then.
      if (io === "output" && jsonSchema.additionalProperties === false)
        delete jsonSchema.additionalProperties;
    };
    const own = Object.keys(this.shared).length;
    const rename = (name: string): string => (name.startsWith("__") ? `Part${own}_${name.slice(8)}` : name);
    const text = JSON.stringify(z.toJSONSchema(schema, { io, unrepresentable: "any", override })).replace(
      /"#\/\$defs\/([^"]+)"/g,
      (_, name: string) => `"#/components/schemas/${rename(name)}"`,
    );
    const { $schema: _, $defs = {}, ...rest }: Schema = JSON.parse(text);
    for (const [name, definition] of Object.entries($defs)) this.shared[rename(name)] = definition;
    return rest;
  }
}

function operation(route: Route, schemas: Schemas): object {
  const json = (schema: z.ZodType, io: "input" | "output") => ({
    "application/json": { schema: schemas.of(schema, io) },
  });
  const text = { type: "string" };
  const query = route.query && schemas.of(route.query, "input");
  const { body, reply = "application/json", status = 200 } = route;
  return {
    operationId: `${route.method.toLowerCase()}${route.path.replace(/\W+/g, "_")}`,
    summary: route.summary,
    ...(route.access === "public" && { security: [] }),
    ...(route.access === "admin" && { description: "Admins only." }),
    parameters: [
      ...[...route.path.matchAll(/:(\w+)/g)].map(([, name]) => ({
        name,
        in: "path",
        required: true,
        schema: text,
      })),
      ...Object.entries(query?.properties ?? {}).map(([name, schema]) => {
        return { name, in: "query", required: query?.required?.includes(name) ?? false, schema };
      }),
      ...Object.entries(route.headers ?? {}).map(([name, description]) => {
        return { name, in: "header", description, schema: text };
      }),
    ],
    ...(body && { requestBody: { required: !body.safeParse({}).success, content: json(body, "input") } }),
    ...(route.rawBody && { requestBody: { content: { "*/*": {} } } }),
    responses: {
      [status]: {
        description: "Done.",
        content: typeof reply === "string" ? { [reply]: {} } : json(reply, "output"),
      },
      default: { $ref: "#/components/responses/Refused" },
    },
  };
}

export function describeRoutes(routes: readonly Route[]): object {
  const schemas = new Schemas();
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    const path = route.path.replace(/:(\w+)/g, "{$1}");
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: operation(route, schemas) };
  }
  const { version } = createRequire(import.meta.url)("../../package.json");
  const refused = { "application/json": { schema: schemas.of(Failure, "output") } };
  return {
    openapi: "3.1.0",
    info: { title: "Countersign", version },
    security: [{ token: [] }, { localUser: [] }],
    paths,
    components: {
      schemas: schemas.shared,
      responses: { Refused: { description: "Refused, with the cause and a stable code.", content: refused } },
      securitySchemes: {
        token: { type: "http", scheme: "bearer", description: "Secure mode." },
        localUser: { type: "apiKey", in: "header", name: "X-Countersign-User", description: "Local mode." },
      },
    },
  };
}
