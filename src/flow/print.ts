import { Document, isScalar, visit } from "yaml";
import type { FlowDefinition } from "./types.js";

const SHORT = 60;

/** A definition as YAML that reads back as the same definition. */
export function printFlow(flow: FlowDefinition): string {
  const document = new Document(flow, { aliasDuplicateObjects: false });
  visit(document, {
    Seq(_, list) {
      const words = list.items.every((item) => isScalar(item) && /^[\w:.-]*$/.test(String(item.value)));
      list.flow = words && list.items.join().length <= SHORT;
    },
    Scalar(key, scalar) {
      // Left plain, the reader would take it for a merge.
      if (key === "key" && scalar.value === "<<") scalar.type = "QUOTE_DOUBLE";
      // Written out in digits, the reader would keep it as text.
      if (typeof scalar.value === "number" && Math.abs(scalar.value) > Number.MAX_SAFE_INTEGER)
        scalar.format = "EXP";
    },
  });
  return document.toString({ lineWidth: 0, flowCollectionPadding: false });
}
