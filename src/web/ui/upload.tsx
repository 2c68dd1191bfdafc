import { useRef } from "preact/hooks";
import { LIMITS } from "../../limits.js";
import type { Attachment } from "../../store/types.js";
import { ApiError, post } from "../lib/api.js";
import { fileSize } from "../lib/format.js";
import { useAction } from "../lib/resource.js";
import { withQuery } from "../lib/router.js";
import { Button } from "./button.js";
import { Problem } from "./states.js";

export type Uploads = ReturnType<typeof useUploads>;

/** Files go up as soon as they are chosen, so that a refusal comes before the request is sent. */
export function useUploads(
  files: Attachment[],
  change: (update: (old: Attachment[]) => Attachment[]) => void,
) {
  const { run, busy, error } = useAction();
  const add = (chosen: File[]) =>
    run(async () => {
      const { attachmentsPerRequest, attachmentBytes } = LIMITS;
      const refuse = (why: string) => new ApiError(413, "too_large", why);
      if (files.length + chosen.length > attachmentsPerRequest)
        throw refuse(`A request takes at most ${attachmentsPerRequest} files.`);
      for (const file of chosen) {
        if (file.size > attachmentBytes)
          throw refuse(
            `${file.name} is ${fileSize(file.size)}. The limit is ${fileSize(attachmentBytes)} for each file.`,
          );
        const stored = await post<Attachment>(withQuery("/api/files", { name: file.name }), file);
        change((old) => [...old, stored]);
      }
    });
  return {
    files,
    busy,
    error,
    add,
    remove: (id: string) => change((old) => old.filter((file) => file.id !== id)),
  };
}

export function AttachButton({ uploads, text }: { uploads: Uploads; text?: string }) {
  const input = useRef<HTMLInputElement>(null);
  return (
    <>
      <Button
        look={text ? undefined : "quiet"}
        small={Boolean(text)}
        icon="clip"
        label={text ? undefined : "Attach a file"}
        busy={uploads.busy}
        onClick={() => input.current?.click()}
      >
        {text}
      </Button>
      <input
        type="file"
        multiple
        hidden
        ref={input}
        onChange={({ currentTarget }) => {
          uploads.add([...(currentTarget.files ?? [])]);
          currentTarget.value = "";
        }}
      />
    </>
  );
}

export function Attached({ uploads: { files, busy, error, remove } }: { uploads: Uploads }) {
  return (
    <>
      <Problem error={error} />
      {(files.length > 0 || busy) && (
        <div class="row">
          {files.map(({ id, name }) => (
            <Button key={id} small icon="cross" label={`Remove ${name}`} onClick={() => remove(id)}>
              {name}
            </Button>
          ))}
          {busy && <span class="fine">Uploading…</span>}
        </div>
      )}
    </>
  );
}
