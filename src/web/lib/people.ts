import { useMemo } from "preact/hooks";
import { nameOn } from "../../approvals/format.js";
import type { JsonSchema } from "../../flow/types.js";
import { SETUP, useGet } from "./resource.js";
import { useSession } from "./session.js";
import type { People } from "./wire.js";

export function usePeople() {
  const { directory } = useSession();
  const resource = useGet<People>("/api/people", { live: SETUP });
  const people = resource.data?.people ?? [];
  const names = useMemo(() => Object.fromEntries(people.map(({ id, name }) => [id, name])), [resource.data]);
  return {
    ...resource,
    names,
    nameOf: (id: string) => nameOn({ names }, id),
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
