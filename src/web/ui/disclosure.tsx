import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { More } from "./table.js";

const AT_FIRST = 50;

interface Props<T> {
  items: T[];
  itemKey(item: T): string | number;
  summary(item: T): ComponentChildren;
  detail(item: T): ComponentChildren;
  startsOpen?(item: T): boolean;
}

/** Rows that open. A loop can have thousands, so they come in portions and a closed one holds nothing. */
export function Disclosures<T>({ items, itemKey, summary, detail, startsOpen }: Props<T>) {
  const [most, setMost] = useState(AT_FIRST);
  const [toggled, setToggled] = useState(new Map<string | number, boolean>());
  return (
    <>
      <div>
        {items.slice(0, most).map((item) => {
          const key = itemKey(item);
          const open = toggled.get(key) ?? startsOpen?.(item) ?? false;
          return (
            <details
              key={key}
              class="step"
              open={open}
              onToggle={({ currentTarget: { open: now } }) => setToggled((old) => new Map(old).set(key, now))}
            >
              <summary>{summary(item)}</summary>
              {open && <div class="stack">{detail(item)}</div>}
            </details>
          );
        })}
      </div>
      <More list={{ more: items.length > most ? () => setMost(most * 4) : undefined }} />
    </>
  );
}
