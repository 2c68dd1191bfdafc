import { accountIn, PLATFORM } from "../people/directory.js";
import type { Directory } from "../people/types.js";
import { ANYONE, type Ticket, type Vote } from "./types.js";

// Who may decide, and when enough of them have. Pure: it is asked afresh at every decision.

export type Policy = Pick<Ticket, "kind" | "approvers" | "quorum" | "escalate" | "requester" | "votes"> &
  Pick<Ticket, "escalated" | "added" | "removed" | "approvedRun" | "earlierVotes">;

export interface Company {
  directory: Directory | undefined;
  /** Each person who is away now, and their stand-in. */
  standIns: ReadonlyMap<string, string>;
}

/** A seat is one vote. Its holder or a stand-in may use it, and nobody uses two. */
export interface Roster {
  seats: string[];
  needed: number;
  /** The votes that still count. */
  votes: Vote[];
  waitingOn: string[];
  /** Each stand-in who is waited on, and for whom. */
  covers?: Record<string, string>;
  /** Why it can never pass. */
  problem?: string;
}

/** A breakpoint approves nothing, so an admin may carry on a run of their own. */
export function allowsRequester({ kind, approvers }: Pick<Policy, "kind" | "approvers">): boolean {
  return kind === "breakpoint" || approvers.includes("requester");
}

/** A request from before there was a directory names a chat account, whose holder has an id now. */
export function requesterOf(
  { requester }: Pick<Policy, "requester">,
  directory: Directory | undefined,
): string {
  const guest = unlistedAccount(requester, directory);
  return (guest && directory?.byAccount(guest.channel, guest.account)?.id) || requester;
}

function unlistedAccount(id: string, directory: Directory | undefined): ReturnType<typeof accountIn> {
  return directory && !directory.get(id) ? accountIn(id) : undefined;
}

function withListedRequester(policy: Policy, directory: Directory | undefined): Policy {
  const requester = requesterOf(policy, directory);
  return requester === policy.requester ? policy : { ...policy, requester };
}

/** Without a directory any member may decide, which must never come to apply to a ticket opened with one. */
export function lacksDirectory(ticket: Ticket, { directory }: Pick<Company, "directory">): boolean {
  return (
    !directory && !ticket.involved.includes(ANYONE) && ticket.approvers.some((entry) => entry !== "requester")
  );
}

function holders(entry: string, policy: Policy, directory: Directory | undefined): string[] {
  const { requester } = policy;
  if (!directory) {
    if (entry === "requester") return [requester];
    return policy.kind === "breakpoint" ? [ANYONE, requester] : [ANYONE];
  }
  const listed = (ids: (string | undefined)[]): string[] =>
    ids.filter((id): id is string => id !== undefined && directory.get(id) !== undefined);
  const admins = (): string[] => directory.people.filter((person) => person.admin).map((person) => person.id);
  if (entry === "requester") return listed([requester]);
  if (entry === "manager") return listed([directory.get(requester)?.manager]);
  if (entry.startsWith("group:"))
    return directory.group(entry.slice("group:".length)).map((person) => person.id);
  if (entry === "role:admins") return admins();
  if (entry !== "role:recovery") return listed([entry]);
  const approved = listed(policy.approvedRun ?? []).filter((id) => id !== requester);
  return approved.length > 0 ? approved : admins();
}

const union = (a: string[], b: string[]): string[] => (b.length === 0 ? a : [...new Set([...a, ...b])]);

export function rosterOf(given: Policy, company: Company): Roster {
  const { directory } = company;
  const policy = withListedRequester(given, directory);
  const guest = unlistedAccount(policy.requester, directory);
  // Any approver could be that account's holder.
  if (guest) {
    const problem = `It came from a ${PLATFORM[guest.channel]} account (${guest.account}) that is not in the directory. An admin can add or link the account, and then retry the run.`;
    return { seats: [], needed: 1, votes: [], waitingOn: [], problem };
  }
  const seatsOf = (entries: string[], ids: string[] = []): string[] => {
    if (entries.length + ids.length === 0) return [];
    const all = new Set(ids.filter((id) => directory?.get(id)));
    for (const entry of entries) for (const id of holders(entry, policy, directory)) all.add(id);
    if (!allowsRequester(policy)) all.delete(policy.requester);
    return [...all];
  };
  const kept = (seat: string): boolean => !policy.removed?.includes(seat);
  const own = union(seatsOf(policy.approvers).filter(kept), seatsOf([], policy.added));
  const higher = policy.escalated ? seatsOf(policy.escalate?.to ?? []).filter(kept) : [];
  const seats = union(own, higher);
  const anyone = seats.includes(ANYONE);
  const needed = policy.quorum === "all" ? (directory ? Math.max(1, own.length) : 1) : (policy.quorum ?? 1);
  const votes = policy.votes.filter(
    ({ by, seat }) => anyone || (seats.includes(seat) && (!directory || directory.get(by))),
  );

  const roster: Roster = { seats, needed, votes, waitingOn: [] };
  const free = seats.filter((seat) => !votes.some((vote) => vote.seat === seat));
  // Each free seat waits on the last person in its line of stand-ins who can still use it.
  const users: string[] = [];
  for (const seat of free) {
    const user = usersOf(seat, policy, roster, company).at(-1);
    if (user === undefined) continue;
    users.push(user);
    if (!free.includes(user)) roster.covers = { [user]: seat, ...roster.covers };
  }
  roster.waitingOn = [...new Set(users)];
  const possible = votes.length + users.length;
  if (!anyone && possible < needed) roster.problem = problemOf(policy, directory, possible, needed);
  return roster;
}

/** The seat's holder, their stand-in, that person's stand-in and so on, less those who cannot vote. */
function usersOf(
  seat: string,
  policy: Policy,
  { votes }: Roster,
  { directory, standIns }: Company,
): string[] {
  const line = [seat];
  const personal = seat === policy.requester || policy.kind === "breakpoint";
  for (let next = standIns.get(seat); next && !personal && !line.includes(next); next = standIns.get(next))
    line.push(next);
  const standsIn = (id: string): boolean => id !== policy.requester && directory?.get(id) !== undefined;
  const spent = (id: string): boolean =>
    votes.some((vote) => vote.by === id) || usedOtherSeat(id, seat, policy);
  return line.filter((id) => (id === seat || standsIn(id)) && !spent(id));
}

/** Standing in must not let one person sign two stages that the policy gives to two. */
function usedOtherSeat(
  person: string,
  seat: string,
  { earlierVotes }: Pick<Policy, "earlierVotes">,
): boolean {
  return earlierVotes?.some((vote) => vote.by === person && vote.seat !== seat) ?? false;
}

/** The seat that the person would vote from: their own first. */
export function seatFor(person: string, given: Policy, roster: Roster, company: Company): string | undefined {
  const policy = withListedRequester(given, company.directory);
  if (person === policy.requester && !allowsRequester(policy)) return undefined;
  if (roster.votes.some((vote) => vote.by === person)) return undefined;
  if (roster.seats.includes(ANYONE)) return person;
  const free = roster.seats.filter((seat) => !roster.votes.some((vote) => vote.seat === seat));
  const usable = free.filter((seat) => usersOf(seat, policy, roster, company).includes(person));
  return usable.includes(person) ? person : usable[0];
}

function problemOf(
  policy: Policy,
  directory: Directory | undefined,
  possible: number,
  needed: number,
): string {
  const why = policy.approvers.map((entry) => {
    const people = holders(entry, policy, directory);
    const name = entry.startsWith("role:") ? "the admins" : entry;
    const standIn = people.find((id) => usedOtherSeat(id, id, policy));
    if (standIn) return `${standIn} approved an earlier stage as a stand-in, and cannot count twice`;
    if (people.length > 0)
      return people.includes(policy.requester) ? `${name}: nobody decides their own request` : "";
    if (entry === "manager") return `${policy.requester} has no manager`;
    if (entry.startsWith("role:")) return "there is no admin";
    return entry.startsWith("group:") ? `${entry} has no members` : `${entry} is not in the directory`;
  });
  const reasons = why.filter(Boolean).join("; ");
  const lack =
    possible === 0
      ? "Nobody can decide this"
      : `It needs ${needed} approvals, and only ${possible} can be given`;
  return `${lack}${reasons ? ` (${reasons})` : ""}. An admin can correct the people file or the flow, and then retry the run.`;
}
