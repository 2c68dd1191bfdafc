import type { ComponentChildren } from "preact";
import { playAs, useSession } from "../lib/session.js";
import { Button } from "../ui/button.js";
import { Empty } from "../ui/states.js";

/** Saves the others a page of refusals. The service is what enforces it. */
export function AdminOnly({ children }: { children: ComponentChildren }) {
  const { admin, name, cast } = useSession();
  const other = cast.find((player) => player.admin);
  if (admin) return <>{children}</>;
  return (
    <Empty icon="admin" title="This is for admins">
      <p>
        {name} does not have <code>admin: true</code> in the people file.
      </p>
      {other && (
        <Button look="primary" onClick={() => playAs(other.id)}>
          Switch to {other.name}
        </Button>
      )}
    </Empty>
  );
}

export function NoDirectory({ children }: { children: ComponentChildren }) {
  return (
    <Empty icon="person" title="There is no people file">
      <p>{children}</p>
      <p>
        To start one, copy <code>people.example.yaml</code> to <code>people.yaml</code> in the flows folder.
        It is read at once.
      </p>
    </Empty>
  );
}
