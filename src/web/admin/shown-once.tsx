import { useState } from "preact/hooks";
import { Button } from "../ui/button.js";
import { Dialog } from "../ui/dialog.js";

export interface Issued {
  title: string;
  value: string;
  advice: string;
}

/** A token, code or link that the service will not give again. */
export function ShownOnce({ title, value, advice, onClose }: Issued & { onClose(): void }) {
  const [label, setLabel] = useState("Copy");
  const copy = async () => {
    try {
      await navigator.clipboard.writeText(value);
      setLabel("Copied");
    } catch {
      // Plain HTTP has no clipboard.
      setLabel("Select it and copy it by hand");
    }
  };
  return (
    <Dialog title={title} onClose={onClose}>
      <p class="muted">{advice}</p>
      <pre class="issued">{value}</pre>
      <div class="row">
        <Button look="primary" onClick={copy}>
          {label}
        </Button>
        <Button look="quiet" onClick={onClose}>
          Done
        </Button>
      </div>
    </Dialog>
  );
}
