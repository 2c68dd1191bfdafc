import { AjvJsonSchemaValidator } from "@modelcontextprotocol/sdk/validation/ajv";

/** Each request has a server of its own, which would otherwise build one at more cost than the rest of a call. */
export const jsonSchemaValidator = new AjvJsonSchemaValidator();
