import { humanize } from "../../text/humanize.js";
import { credentials, get, signedOut } from "./api.js";
import { address, navigate } from "./router.js";
import { createStore, recall, remember, useStore } from "./store.js";
import type { Me, Player } from "./wire.js";

/** The person whom the pages are shown to: who signed in or, in local mode, who is being played. */
export interface Session extends Pick<Me, "id" | "name" | "admin" | "directory" | "model"> {
  local: boolean;
  /** Whom the switch offers. Empty in secure mode. */
  cast: Player[];
  /** Whose inbox the Inbox link opens. */
  inboxOf: string;
}

const WITHOUT_DIRECTORY: Player[] = [
  { id: "employee", name: "Employee", manager: "manager", admin: true },
  { id: "manager", name: "Manager", manager: null, admin: true },
];

export const session = createStore<Session | undefined>(undefined);

let me: Me | undefined;
/** Until someone is `picked` by hand, the chat is the employee's and the inbox is their manager's. */
let role = recall<{ id?: string; picked?: boolean }>("sessionStorage", "role", {});

export async function loadSession(): Promise<void> {
  me = await get<Me>("/api/me");
  credentials.csrf = me.csrf_token ?? undefined;
  signedOut.set(false);
  update();
}

/** Only for what is shown once the session has loaded. */
export function useSession(): Session {
  return useStore(session) as Session;
}

export function playAs(id: string): void {
  role = { id, picked: true };
  update();
}

/** Changes person and page in one step, as the guiding buttons do. */
export function goAs(id: string, to: string): void {
  role = { id, picked: id !== usualFor(to) };
  navigate(to);
  update();
}

export function nameOf(id: string): string {
  return cast().find((player) => player.id === id)?.name ?? humanize(id);
}

function cast(): Player[] {
  if (me?.mode !== "local") return [];
  return me.directory ? me.people : WITHOUT_DIRECTORY;
}

function usualFor(to: string): string | undefined {
  const players = cast();
  const manages = (player: Player) => players.some((other) => other.manager === player.id);
  const employee = players.find((player) => player.manager && !manages(player)) ?? players[0];
  const [path] = to.split("?");
  if (path === "/inbox") return employee?.manager ?? employee?.id;
  return path === "/" ? employee?.id : undefined;
}

function update(): void {
  if (!me) return;
  const local = me.mode === "local";
  const shown = { ...me, local, cast: cast(), inboxOf: me.id };
  if (local) {
    if (me.directory && !me.people.some((player) => player.id === role.id)) role = {};
    const id = (role.picked ? role.id : usualFor(address.get())) ?? role.id ?? usualFor("/") ?? me.id;
    role = { ...role, id };
    remember("sessionStorage", "role", role);
    credentials.user = id;
    const admin = shown.cast.find((player) => player.id === id)?.admin ?? !me.directory;
    Object.assign(shown, {
      id,
      name: nameOf(id),
      admin,
      inboxOf: (!role.picked && usualFor("/inbox")) || id,
    });
  }
  session.set(shown);
}

address.subscribe(update);
