import { useEffect, useState } from "preact/hooks";
import { Button } from "../ui/button.js";
import { Dialog } from "../ui/dialog.js";
import { Fact } from "../ui/page.js";

const KEYS = {
  j: "Next request",
  k: "Previous request",
  a: "Approve it",
  r: "Reject it",
  e: "Edit it",
  n: "Add a reason",
  q: "Ask a question",
  x: "Select it",
  "/": "Search",
  "?": "This list",
};

/** A key presses the control that names it in `aria-keyshortcuts`, on the card that has the focus. */
function onKey(event: KeyboardEvent): void {
  const { key, target } = event;
  if (!(key in KEYS) || event.ctrlKey || event.metaKey || event.altKey || !(target instanceof Element))
    return;
  if (target.closest("dialog, textarea, select, input:not([type=checkbox])")) return;
  event.preventDefault();
  const card = target.closest("article");
  if (key === "j" || key === "k") {
    const cards = [...document.querySelectorAll("article")];
    const next = cards[card ? cards.indexOf(card) + (key === "j" ? 1 : -1) : 0];
    next?.focus();
    next?.scrollIntoView({ block: "nearest" });
  } else if (!event.repeat) {
    const scope = key === "/" || key === "?" ? document : card;
    const control = scope?.querySelector<HTMLElement>(`[aria-keyshortcuts="${key}"]`);
    control?.focus();
    control?.click();
  }
}

export function Shortcuts() {
  const [shown, setShown] = useState(false);
  useEffect(() => {
    addEventListener("keydown", onKey);
    return () => removeEventListener("keydown", onKey);
  }, []);
  return (
    <>
      <span class="keyboard-only">
        <Button
          look="quiet"
          icon="keys"
          label="Keyboard shortcuts"
          shortcut="?"
          onClick={() => setShown(true)}
        />
      </span>
      {shown && (
        <Dialog title="Keyboard shortcuts" onClose={() => setShown(false)}>
          <dl class="facts">
            {Object.entries(KEYS).map(([key, does]) => (
              <Fact key={key} label={does}>
                <kbd>{key}</kbd>
              </Fact>
            ))}
          </dl>
        </Dialog>
      )}
    </>
  );
}
