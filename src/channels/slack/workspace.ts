// Who a Slack user is: of this workspace or not, in the directory or not, in the channel or not.
import { Undeliverable } from "../../approvals/types.js";
import type { Core } from "../../core.js";
import type { Place } from "../../engine/types.js";
import { CountersignError } from "../../errors.js";
import { guestId } from "../../people/directory.js";
import type { Sender } from "../types.js";
import type { SlackApi } from "./api.js";
import { errorCode } from "./errors.js";
import type { Author } from "./payloads.js";

const PROFILE_MS = 60_000;
/** Asking again would get the same answer. */
const NO_PROFILE = new Set(["missing_scope", "user_not_visible", "unknown_method"]);

interface Profile {
  team?: string;
  name?: string;
  /** Only once Slack has confirmed that it is theirs. */
  email?: string;
}

export interface Workspace {
  /**
   * Throws `outside_workspace`, and audits that if it was an attempt on a ticket. Links an unlisted
   * account whose verified email is in the directory.
   */
  admit(author: Author, place?: Place, ticketId?: string): Promise<Sender>;
  /** Of the approvals channel. Slack is asked each time, so that leaving takes effect at once. */
  isMember(user: string): Promise<boolean>;
}

export function createWorkspace({ config, keyv, people, approvals, log }: Core, api: SlackApi): Workspace {
  async function profileOf(id: string): Promise<Profile> {
    const key = `slack-profile:${id}`;
    const cached = await keyv.get<Profile>(key);
    if (cached) return cached;
    try {
      const { user } = await api.call(({ users }) => users.info({ user: id }));
      const profile = {
        team: user?.team_id,
        name: user?.real_name || user?.profile?.real_name || user?.name,
        email: user?.is_email_confirmed && !user.deleted ? user.profile?.email : undefined,
      };
      await keyv.set(key, profile, PROFILE_MS);
      return profile;
    } catch (error) {
      if (error instanceof Undeliverable || NO_PROFILE.has(errorCode(error) ?? "")) return {};
      throw error;
    }
  }

  async function linkByEmail(account: string, email: string): Promise<void> {
    const person = people.directory()?.byEmail(email);
    // A person who has a Slack account already changes it with a code, never by a matching address.
    if (!person || person.slack) return;
    await people.link(person.id, "slack", account);
    log.info({ person: person.id }, "Linked a Slack account by its verified email.");
  }

  return {
    async admit({ user, team }, place, ticketId) {
      const { teamId } = await api.bot();
      const listed = people.directory()?.byAccount("slack", user);
      const profile = team && (listed || team !== teamId) ? {} : await profileOf(user);
      const teams = [team, profile.team].filter(Boolean);
      // Only the app's own workspace can write to it directly.
      const inside = teams.length > 0 ? teams.every((each) => each === teamId) : place?.chat.startsWith("D");
      if (!inside) {
        const code = "outside_workspace";
        if (ticketId)
          await approvals.refused(ticketId, { id: guestId("slack", user), channel: "slack" }, code);
        const message = "Only people in the workspace that installed this app can ask or decide here.";
        throw new CountersignError("forbidden", code, message);
      }
      if (!listed && profile.email) await linkByEmail(user, profile.email);
      return { account: user, name: profile.name, place };
    },

    async isMember(user) {
      const channel = config.slack?.channelId ?? "";
      try {
        let cursor: string | undefined;
        do {
          const page = await api.call(({ conversations }) =>
            conversations.members({ channel, cursor, limit: 1000 }),
          );
          if (page.members?.includes(user)) return true;
          cursor = page.response_metadata?.next_cursor;
        } while (cursor);
        return false;
      } catch (error) {
        if (!(error instanceof Undeliverable) && errorCode(error) !== "missing_scope") throw error;
        const message =
          "I cannot see who is in the approvals channel. An admin should run countersign doctor.";
        throw new CountersignError("forbidden", "unknown_person", message);
      }
    },
  };
}
