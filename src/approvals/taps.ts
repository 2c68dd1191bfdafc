import type { Tap, TapAction } from "./types.js";

const TAP = /^(approve|reject|reason|edit|ask|answer|pick):([\w-]{1,40})(?::(\d{1,6})(?::(\d{1,4}))?)?$/;

export function tapData({ action, ticketId, revision, choice }: Tap): string {
  if (choice !== undefined) return `${action}:${ticketId}:${revision}:${choice}`;
  return revision > 0 ? `${action}:${ticketId}:${revision}` : `${action}:${ticketId}`;
}

/** Button data can be forged, so this only reads it. Cards that are out depend on its shape. */
export function parseTap(data: string): Tap | undefined {
  const [, action, ticketId, revision = "0", choice] = TAP.exec(data) ?? [];
  if (!ticketId || (action === "pick") !== (choice !== undefined)) return undefined;
  const tap = { action: action as TapAction, ticketId, revision: Number(revision) };
  return choice === undefined ? tap : { ...tap, choice: Number(choice) };
}
