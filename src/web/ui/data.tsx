import { useState } from "preact/hooks";
import { visible } from "../../text/visible.js";
import { plain } from "../lib/format.js";
import { Button } from "./button.js";

const CUT_AT = 4000;

/** Any value, as JSON. A step's output can run to megabytes, so it starts cut. */
export function Data({ title, value }: { title: string; value: unknown }) {
  const [whole, setWhole] = useState(false);
  const text = plain(value);
  if (value === undefined || value === null || text === "{}") return null;
  const cut = !whole && text.length > CUT_AT;
  return (
    <div class="stack tight">
      <h3>{title}</h3>
      <pre>{visible(cut ? `${text.slice(0, CUT_AT)}…` : text)}</pre>
      {cut && <ShowAll text={text} onClick={() => setWhole(true)} />}
    </div>
  );
}

export function ShowAll({ text, onClick }: { text: string; onClick(): void }) {
  return (
    <Button small onClick={onClick}>
      Show all {text.length.toLocaleString()} characters
    </Button>
  );
}

/** A value on one line, for a table. */
export function brief(value: unknown): string {
  const text = typeof value === "string" ? value : (JSON.stringify(value) ?? "");
  return visible(text.length > 200 ? `${text.slice(0, 200)}…` : text);
}
