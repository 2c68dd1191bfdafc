import type { ComponentChildren } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { announce } from "../lib/live.js";
import { useAction } from "../lib/resource.js";
import { Button } from "./button.js";
import { Problem } from "./states.js";

interface Props {
  title: string;
  onClose(): void;
  children: ComponentChildren;
}

/** The browser's own modal dialog, which traps the focus and closes on Escape. */
export function Dialog({ title, onClose, children }: Props) {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  useLayoutEffect(() => {
    const opener = document.activeElement;
    const box = dialog.current as HTMLDialogElement;
    box.showModal();
    const field = box.querySelector<HTMLElement>("input, textarea, select");
    // Going to a field further down would scroll past what is to be read first.
    if (field && field.offsetTop < box.clientHeight / 2) field.focus();
    return () => {
      box.close();
      if (opener instanceof HTMLElement) opener.focus();
    };
  }, []);
  return (
    <dialog ref={dialog} aria-labelledby={id} onCancel={onClose}>
      <header class="row spread">
        <h2 id={id}>{title}</h2>
        <Button look="quiet" icon="cross" label="Close" onClick={onClose} />
      </header>
      <div class="stack">{children}</div>
    </dialog>
  );
}

/** Asks before something that cannot be undone, and stays open to say why if it is refused. */
export function Confirm(props: Props & { verb: string; danger?: boolean; action(): Promise<unknown> }) {
  const { run, busy, error } = useAction();
  const confirm = () =>
    run(async () => {
      await props.action();
      props.onClose();
    });
  return (
    <Dialog title={props.title} onClose={props.onClose}>
      {props.children}
      <Problem error={error} />
      <div class="row">
        <Button look={props.danger ? "danger" : "primary"} busy={busy} onClick={confirm}>
          {props.verb}
        </Button>
        <Button look="quiet" onClick={props.onClose}>
          Not now
        </Button>
      </div>
    </Dialog>
  );
}

interface AskFirstProps {
  /** On the button that opens the question. */
  text: string;
  label?: string;
  title: string;
  verb: string;
  danger?: boolean;
  action(): Promise<unknown>;
  children: ComponentChildren;
}

/** A button that asks before it acts, and afterwards has the page load what changed. */
export function AskFirst({ text, label, action, ...question }: AskFirstProps) {
  const [asking, setAsking] = useState(false);
  return (
    <>
      <Button
        small
        look={question.danger ? "danger" : undefined}
        label={label}
        onClick={() => setAsking(true)}
      >
        {text}
      </Button>
      {asking && (
        <Confirm
          {...question}
          action={() => action().then(() => announce())}
          onClose={() => setAsking(false)}
        />
      )}
    </>
  );
}
