import type { ComponentChildren } from "preact";
import { Icon, type IconName } from "./icon.js";

interface Props {
  look?: "primary" | "approve" | "danger" | "quiet";
  icon?: IconName;
  /** The name of a button that shows only its icon, or one whose text says too little alone. */
  label?: string;
  small?: boolean;
  submit?: boolean;
  /** Ignores presses but, unlike `disabled`, keeps the keyboard's focus. */
  busy?: boolean;
  expanded?: boolean;
  /** The key that presses it in the inbox. */
  shortcut?: string;
  onClick?(): void;
  children?: ComponentChildren;
}

export function Button({
  look,
  icon,
  label,
  small,
  submit,
  busy,
  expanded,
  shortcut,
  onClick,
  children,
}: Props) {
  return (
    <button
      type={submit ? "submit" : "button"}
      class={classes("button", look, small && "small", !children && "square")}
      aria-label={label}
      title={label}
      aria-disabled={busy || undefined}
      aria-expanded={expanded}
      aria-keyshortcuts={shortcut}
      onClick={(event) => {
        // The second half of a double click could land on whatever moved under the pointer.
        if (busy || event.detail > 1) event.preventDefault();
        else onClick?.();
      }}
    >
      {icon && <Icon name={icon} />}
      {children}
    </button>
  );
}

export function classes(...names: (string | false | undefined)[]): string {
  return names.filter(Boolean).join(" ");
}
