import type { ComponentChildren } from "preact";
import { download } from "../lib/api.js";
import { useAction } from "../lib/resource.js";
import { Button } from "./button.js";
import { Problem } from "./states.js";

export function Download({
  path,
  name,
  children,
}: {
  path: string;
  name: string;
  children: ComponentChildren;
}) {
  const { run, busy, error } = useAction();
  return (
    <>
      <Button small icon="download" busy={busy} onClick={() => run(() => download(path, name))}>
        {children}
      </Button>
      <Problem error={error} />
    </>
  );
}
