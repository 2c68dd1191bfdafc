import { useEffect, useRef } from "preact/hooks";
import { LIMITS } from "../../limits.js";
import type { Attachment } from "../../store/types.js";
import { Button } from "../ui/button.js";
import { Problem } from "../ui/states.js";
import { AttachButton, Attached, useUploads } from "../ui/upload.js";

interface Typed {
  text: string;
  files: Attachment[];
}

export const NOTHING_TYPED: Typed = { text: "", files: [] };

interface Props {
  typed: Typed;
  onType(change: (old: Typed) => Typed): void;
  onSend(text: string, files: Attachment[]): void;
  onForm(): void;
}

export function Composer({ typed: { text, files }, onType, onSend, onForm }: Props) {
  const input = useRef<HTMLTextAreaElement>(null);
  const uploads = useUploads(files, (update) => onType((old) => ({ ...old, files: update(old.files) })));
  const tooLong = text.length > LIMITS.messageChars;
  useEffect(() => {
    // On a phone the keyboard would cover the conversation.
    if (matchMedia("(pointer: fine)").matches && !document.activeElement?.closest(".account"))
      input.current?.focus();
  }, []);

  const submit = (event: Event) => {
    event.preventDefault();
    input.current?.focus();
    if (!text.trim() || tooLong || uploads.busy) return;
    onSend(text.trim(), files);
    onType(() => NOTHING_TYPED);
  };
  const takeFiles = (event: Event, data: DataTransfer | null) => {
    if (!data?.files.length) return;
    event.preventDefault();
    uploads.add([...data.files]);
  };

  return (
    <form class="chat-column composer stack" onSubmit={submit}>
      <Attached uploads={uploads} />
      {tooLong && (
        <Problem
          error={
            new Error(
              `This is ${text.length.toLocaleString()} characters long. The limit is ${LIMITS.messageChars.toLocaleString()}.`,
            )
          }
        />
      )}
      <div class="composer-box">
        <AttachButton uploads={uploads} />
        <Button look="quiet" icon="form" label="Fill in a form" onClick={onForm} />
        <textarea
          ref={input}
          rows={1}
          aria-label="Message"
          placeholder={files.length ? "Say what this is for" : "Ask for something"}
          enterkeyhint="send"
          value={text}
          onInput={({ currentTarget: { value } }) => onType((old) => ({ ...old, text: value }))}
          onKeyDown={(event) =>
            event.key === "Enter" && !event.shiftKey && !event.isComposing && submit(event)
          }
          onPaste={(event) =>
            event.clipboardData?.types.includes("text/plain") || takeFiles(event, event.clipboardData)
          }
          onDrop={(event) => takeFiles(event, event.dataTransfer)}
        />
        <Button look="primary" icon="send" label="Send" submit />
      </div>
    </form>
  );
}
