import { useEffect, useState } from "preact/hooks";
import { randomId, send } from "../lib/api.js";
import { type Paged, SETUP, usePaged } from "../lib/resource.js";
import { navigate, useQuery, withQuery } from "../lib/router.js";
import { useSession } from "../lib/session.js";
import { useKept } from "../lib/store.js";
import type { ConversationRow } from "../lib/wire.js";
import { Button } from "../ui/button.js";
import { Confirm, Dialog } from "../ui/dialog.js";
import { useTitle } from "../ui/page.js";
import { Problem } from "../ui/states.js";
import { More } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { ChatThread } from "./thread.js";

const fresh = () => ({ session: randomId(), stored: false });

export function ChatPage() {
  useTitle("Chat");
  const { id: person } = useSession();
  const [linked] = useQuery("c");
  const [kept, setKept] = useKept(`chat:${person}`, fresh());
  const { session, stored } = linked ? { session: linked, stored: true } : kept;
  const past = usePaged<ConversationRow>("/api/conversations?limit=30", "conversations", { live: SETUP });
  const [dialog, setDialog] = useState<"past" | ConversationRow>();
  const close = () => setDialog(undefined);

  // A link opens a conversation, which this person then comes back to. It means nothing to the next one.
  useEffect(() => {
    if (!linked) return;
    setKept(() => ({ session: linked, stored: true }));
    navigate("/", { replace: true });
    close();
  }, [linked]);

  const startNew = () => setKept(fresh);
  const onStored = () => {
    setKept(() => ({ session, stored: true }));
    past.reload();
  };
  const remove = async ({ session_id }: ConversationRow) => {
    await send("DELETE", `/api/conversations/${encodeURIComponent(session_id)}`);
    if (session_id === session) startNew();
    past.reload();
  };
  const list = <Past list={past} current={session} onRemove={setDialog} />;

  return (
    <div class="chat">
      <h1 class="unseen">Chat</h1>
      <aside class="chat-side stack" aria-label="Conversations">
        <Button icon="plus" onClick={startNew}>
          New conversation
        </Button>
        {list}
      </aside>
      <div class="chat-main">
        <div class="chat-bar row spread">
          <Button look="quiet" small icon="clock" onClick={() => setDialog("past")}>
            Past conversations
          </Button>
          <Button look="quiet" small icon="plus" label="New conversation" onClick={startNew}>
            New
          </Button>
        </div>
        <ChatThread
          key={session}
          person={person}
          session={session}
          stored={stored}
          onStored={onStored}
          onGone={startNew}
        />
      </div>
      {dialog === "past" && (
        <Dialog title="Past conversations" onClose={close}>
          {list}
        </Dialog>
      )}
      {typeof dialog === "object" && (
        <Confirm
          danger
          title="Delete this conversation?"
          verb="Delete"
          action={() => remove(dialog)}
          onClose={close}
        >
          <p class="remark literal">{dialog.title}</p>
          <p class="muted">Requests made in it stay under Runs.</p>
        </Confirm>
      )}
    </div>
  );
}

function Past({
  list,
  current,
  onRemove,
}: {
  list: Paged<ConversationRow>;
  current: string;
  onRemove(row: ConversationRow): void;
}) {
  return (
    <div class="conversations stack tight">
      {list.data?.length === 0 && <p class="fine">Your conversations will be listed here.</p>}
      {!list.data && <Problem error={list.error} />}
      <ul class="bare">
        {list.data?.map((row) => (
          <li key={row.session_id}>
            <a
              href={withQuery("/", { c: row.session_id })}
              aria-current={row.session_id === current || undefined}
            >
              <span>{row.title}</span>
              <span class="fine">
                <Time at={row.updated_at} />
              </span>
            </a>
            <Button
              look="quiet"
              small
              icon="cross"
              label="Delete conversation"
              onClick={() => onRemove(row)}
            />
          </li>
        ))}
      </ul>
      <More list={list} />
    </div>
  );
}
