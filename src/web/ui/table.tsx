import type { ComponentChildren } from "preact";
import { Button } from "./button.js";

interface Props<T> {
  label: string;
  rows: T[];
  rowKey(row: T): string | number;
  /** Each heading, and what goes under it. */
  columns: Record<string, (row: T) => ComponentChildren>;
  /** Buttons at the end of each row. */
  actions?(row: T): ComponentChildren;
}

export function Table<T>({ label, rows, rowKey, columns, actions }: Props<T>) {
  return (
    <table class="table" aria-label={label}>
      <thead>
        <tr>
          {Object.keys(columns).map((heading) => (
            <th key={heading} scope="col">
              {heading}
            </th>
          ))}
          {actions && (
            <th scope="col">
              <span class="unseen">Actions</span>
            </th>
          )}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={rowKey(row)}>
            {Object.entries(columns).map(([heading, cell]) => (
              <td key={heading} data-label={heading}>
                {cell(row)}
              </td>
            ))}
            {actions && (
              <td class="table-actions">
                <div class="row">{actions(row)}</div>
              </td>
            )}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

export function More({ list }: { list: { more?(): void } }) {
  return list.more ? <Button onClick={list.more}>Show more</Button> : null;
}
