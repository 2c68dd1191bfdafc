import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { useFlows } from "../lib/flows.js";
import { useSession } from "../lib/session.js";
import { useKept } from "../lib/store.js";
import type { Flow } from "../lib/wire.js";
import { Button } from "../ui/button.js";
import { Icon } from "../ui/icon.js";
import { lazy } from "../ui/lazy.js";
import { Loaded, Problem } from "../ui/states.js";
import { Composer, NOTHING_TYPED } from "./composer.js";
import { examplePrompts } from "./examples.js";
import { Reply, Said, StoredMessage } from "./message.js";
import { type Thread, useConversation } from "./use-conversation.js";

const FormDialog = lazy(
  async () => (await import("../flows/start-form.js")).FormDialog,
  () => null,
);

export function ChatThread(props: Thread & { onGone(): void }) {
  const { loaded, messages, queue, draft, error, send, retry, takeBack } = useConversation(props);
  const [typed, setTyped] = useKept(`typed:${props.person}:${props.session}`, NOTHING_TYPED);
  const [form, setForm] = useState(false);
  const flows = useFlows().data?.flows;
  const { scroller, content } = useStickToEnd(queue.length);
  const started = messages.length > 0 || queue.length > 0;

  const gone = loaded.error?.status === 404;
  useEffect(() => {
    if (gone) props.onGone();
  }, [gone]);

  // A request that is mentioned again gets its chip at the latest mention.
  const chipAt = new Map(
    messages.flatMap((message) => message.requests.map(({ run_id }) => [run_id, message.id])),
  );

  return (
    <>
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: what scrolls must be reachable by keyboard */}
      <section class="chat-scroll" aria-label="Messages" tabIndex={0} ref={scroller}>
        {!started &&
          (props.stored && !loaded.data ? (
            <Loaded from={loaded}>{() => null}</Loaded>
          ) : (
            <Welcome flows={flows} onPick={send} />
          ))}
        <div class="chat-column stack" role="log" hidden={!started} ref={content}>
          {messages.map((message) => (
            <StoredMessage
              key={message.id}
              message={message}
              requests={message.requests.filter(({ run_id }) => chipAt.get(run_id) === message.id)}
              onMoved={loaded.reload}
            />
          ))}
          {queue.slice(0, 1).map((message) => (
            <Said key={message.key} text={message.text} files={message.files} />
          ))}
          {draft && <Reply {...draft} />}
          <Problem error={error}>
            <div class="row">
              <Button small onClick={retry}>
                Try again
              </Button>
              <Button small onClick={() => setTyped((old) => takeBack() ?? old)}>
                Edit
              </Button>
            </div>
          </Problem>
          {queue.slice(1).map((message) => (
            <Said key={message.key} text={message.text} files={message.files} />
          ))}
        </div>
      </section>
      <Composer typed={typed} onType={setTyped} onSend={send} onForm={() => setForm(true)} />
      {form && flows && <FormDialog flows={flows} onClose={() => setForm(false)} />}
    </>
  );
}

function Welcome({ flows, onPick }: { flows?: Flow[]; onPick(text: string): void }) {
  const { local } = useSession();
  const examples = examplePrompts(flows ?? []);
  if (!flows) return null;
  return (
    <div class="chat-column welcome stack">
      <h2>What do you need?</h2>
      <p class="muted">
        {local && examples.length
          ? "Pick an example. If it needs approval, you can play the manager too."
          : "Ask here. If it needs approval, it goes to the right person."}
      </p>
      <ul class="examples bare" aria-label="Examples">
        {(examples.length ? examples : ["What can you do?"]).map((text) => (
          <li key={text}>
            <button type="button" onClick={() => onPick(text)}>
              {text}
              <Icon name="next" />
            </button>
          </li>
        ))}
      </ul>
    </div>
  );
}

/** Follows what is added at the end, unless the reader has scrolled up. Sending goes back down. */
function useStickToEnd(sent: number) {
  const scroller = useRef<HTMLElement>(null);
  const content = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    const box = scroller.current;
    if (!box || !content.current) return;
    let height = box.scrollHeight;
    const observer = new ResizeObserver(() => {
      if (box.scrollTop + box.clientHeight > height - 80) box.scrollTop = box.scrollHeight;
      height = box.scrollHeight;
    });
    observer.observe(content.current);
    return () => observer.disconnect();
  }, []);
  useLayoutEffect(() => {
    if (sent) scroller.current?.scrollTo(0, scroller.current.scrollHeight);
  }, [sent]);
  return { scroller, content };
}
