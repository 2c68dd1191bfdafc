export type ChatChannel = "telegram" | "slack";

export interface Person {
  id: string;
  name: string;
  email?: string;
  manager?: string;
  groups: string[];
  admin: boolean;
  telegram?: string;
  slack?: string;
}

/** The people file at one moment, with linked accounts merged in. */
export interface Directory {
  readonly people: readonly Person[];
  get(id: string): Person | undefined;
  group(name: string): readonly Person[];
  byAccount(channel: ChatChannel, account: string): Person | undefined;
  byEmail(email: string): Person | undefined;
}

/** Who is acting, as a front door has established it. */
export interface Actor {
  /** A directory id. With no directory: the caller's name, or `telegram:<id>` or `slack:<id>`. */
  id: string;
  /** For display where there is no directory. */
  name?: string;
  channel: ChatChannel | "web" | "api" | "adk" | "mcp" | "cli" | "library" | "trigger";
  /** A program acting for the person: it may answer questions and tasks, and never approves. */
  agent?: boolean;
  /** A command run by whoever holds the database. It has an admin's rights, and no vote because of them. */
  operator?: boolean;
}

/** The operator's id where a command names nobody. It need not be in the directory. */
export const OPERATOR = "operator";

export interface People {
  /** Undefined when there is no people file. */
  directory(): Directory | undefined;
  /** The actor's entry. With no directory, one made from the actor. Throws `unknown_person` (403). */
  require(actor: Actor): Person;
  /** With no directory, everyone who does not come through a chat is an admin. */
  isAdmin(actor: Actor): boolean;
  /** Throws `admin_only` (403), naming `what`: "fork a run". */
  requireAdmin(actor: Actor, what: string): void;
  onChange(listener: () => void): void;
  /** Why the latest edit of the file was refused, while the last good one is in use. */
  problem(): string | undefined;
  /** A one-time code that ties a chat account to the person. */
  createLinkCode(personId: string, by?: Actor): Promise<string>;
  redeemLinkCode(code: string, channel: ChatChannel, account: string): Promise<Person>;
  link(personId: string, channel: ChatChannel, account: string): Promise<Person>;
  unlink(personId: string, channel: ChatChannel, by?: Actor): Promise<void>;
  /** The channels on which the person's account comes from a link, not from the file. */
  linked(personId: string): ChatChannel[];
  reload(): Promise<void>;
  close(): Promise<void>;
}
