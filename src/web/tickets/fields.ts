import { formatTime } from "../../approvals/format.js";
import type { CardField } from "../../approvals/types.js";
import type { Json } from "../../json.js";
import { READER_ZONE } from "../lib/format.js";
import type { Ticket } from "../lib/wire.js";

const INSTANT = /^\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-]\d\d:\d\d)$/i;

/** Text that only looks like a time is on the card as it was typed, and stays so. */
function inReaderZone(shown: string, value: Json | undefined): string {
  const isTime = typeof value === "string" && INSTANT.test(value) && shown !== value;
  return isTime ? formatTime(Date.parse(value), READER_ZONE) : shown;
}

/** A card's fields. The service words its times in `TIME_ZONE`, because a chat does not tell it the reader's. */
export function fieldsOf({ card, values, original }: Ticket): CardField[] {
  return card.fields.map((field) => ({
    ...field,
    value: inReaderZone(field.value, values[field.name]),
    was: field.was && inReaderZone(field.was, original?.[field.name]),
  }));
}
