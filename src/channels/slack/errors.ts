import { webApi } from "@slack/bolt";
import { messageOf } from "../../errors.js";

export const BAD_TOKEN = new Set([
  "invalid_auth",
  "not_authed",
  "account_inactive",
  "token_revoked",
  "token_expired",
  "not_allowed_token_type",
]);

/** Errors about the recipient or the content. Any other may pass, or be mended by an operator. */
export const PERMANENT: Record<string, string> = {
  channel_not_found: "Slack knows no such user or channel, or it is private and the bot is not in it",
  not_in_channel: "the bot is not in the channel",
  invalid_channel: "Slack knows no such channel",
  is_archived: "the channel is archived",
  is_inactive: "the channel is archived, frozen or deleted",
  posting_to_channel_denied: "the bot may not post in the channel",
  team_not_found: "the channel's workspace is gone",
  user_not_found: "Slack knows no such user",
  user_not_in_channel: "the person is not in the channel",
  user_disabled: "the Slack account is deactivated",
  cannot_dm_bot: "the Slack account is a bot",
  messages_tab_disabled: "the app's Messages tab is turned off",
  restricted_action: "the workspace does not let the bot post there",
  restricted_action_read_only_channel: "the channel is read-only",
  restricted_action_thread_locked: "the thread is locked",
  restricted_action_thread_only_channel: "the channel takes only replies in threads",
  team_access_not_granted: "the app is not installed in that workspace",
  no_permission: "the app may not act there",
  access_denied: "the app may not act there",
  ekm_access_denied: "an admin has suspended messages there",
  slack_connect_file_link_sharing_blocked: "the shared channel does not allow files",
  slack_connect_file_upload_sharing_blocked: "the shared channel does not allow files",
  slack_connect_blocked_file_type: "the shared channel does not allow this type of file",
  file_upload_size_restricted: "the workspace does not allow a file of this size",
  storage_limit_reached: "the workspace has no room for files",
  restricted_action_non_threadable_channel: "the channel allows no threads",
  cannot_reply_to_message: "the message cannot be replied to",
  message_not_found: "the message has been deleted",
  cant_update_message: "the message cannot be changed",
  edit_window_closed: "the workspace no longer lets the message be changed",
  file_not_found: "the file has been deleted",
  file_deleted: "the file has been deleted",
  file_uploads_disabled: "the workspace does not allow files",
  file_uploads_except_images_disabled: "the workspace allows no files but images",
  missing_argument: "the file is empty",
  file_type_not_allowed: "the workspace does not allow this type of file",
  not_enabled: "the app's Home tab is turned off",
  invalid_blocks: "Slack refused the message's layout",
  invalid_blocks_format: "Slack refused the message's layout",
  block_mismatch: "Slack refused the message's layout",
  view_too_large: "the view is too large",
  no_text: "the message is empty",
  invalid_arguments: "Slack refused the call's arguments",
  msg_too_long: "the message is too long",
  msg_blocks_too_long: "the message is too long",
};

/** The thread takes no reply, though its channel may take a message. */
export const CLOSED_THREAD = new Set([
  "cannot_reply_to_message",
  "restricted_action_non_threadable_channel",
  "restricted_action_thread_locked",
]);

/** Slack's own name for what went wrong, when it gave one. */
export function errorCode(error: unknown): string | undefined {
  // The client gives the whole of a reply that is not JSON, such as a proxy's page, as the error's name.
  if (error instanceof webApi.WebAPIPlatformError) return /^[\w.-]+$/.exec(error.data.error ?? "")?.[0];
  return error instanceof Error && error.cause ? errorCode(error.cause) : undefined;
}

/** The cause and the fix, for the log, `health` and `doctor`. */
export function explain(error: unknown, token = "SLACK_BOT_TOKEN"): { text: string; fix: string } {
  const code = errorCode(error);
  if (code && BAD_TOKEN.has(code)) {
    const page = token === "SLACK_BOT_TOKEN" ? "OAuth & Permissions" : "Basic Information, App-Level Tokens";
    return { text: `Slack refused ${token} (${code}).`, fix: `Copy it again from the app's ${page}.` };
  }
  if (error instanceof webApi.WebAPIPlatformError && code === "missing_scope") {
    const scope = "needed" in error.data ? ` ${error.data.needed}` : "";
    return { text: `${token} lacks the scope${scope}.`, fix: "Add the scope and reinstall the app." };
  }
  const cause = error instanceof webApi.WebAPIRequestError ? (error.original.cause ?? error.original) : error;
  const why = error instanceof webApi.WebAPIPlatformError ? "the reply was not Slack's" : messageOf(cause);
  return {
    text: code ? `Slack answered ${code}.` : `Slack cannot be reached: ${why}.`,
    fix: "If this lasts, check the network, Slack's status and SLACK_API_URL.",
  };
}
