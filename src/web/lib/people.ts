import { ANYONE } from "../../approvals/types.js";
import type { JsonSchema } from "../../flow/types.js";
import { SETUP, useGet } from "./resource.js";
import { useSession } from "./session.js";
import type { People } from "./wire.js";

export function usePeople() {
  const { directory } = useSession();
  const resource = useGet<People>("/api/people", { live: SETUP });
  const people = resource.data?.people ?? [];
  return {
    ...resource,
    nameOf: (id: string) =>
      id === ANYONE ? "any member" : (people.find((person) => person.id === id)?.name ?? id),
    /** A form's field for choosing a person. With no directory, any name can be typed. */
    field(title: string, except?: string): JsonSchema {
      // Not by the list, which comes later: the control must not change under the person's hands.
      if (!directory) return { title, type: "string" };
      const offered = people.filter((person) => person.id !== except);
      return {
        title,
        enum: offered.map((person) => person.id),
        enumNames: offered.map((person) => person.name),
      };
    },
  };
}
