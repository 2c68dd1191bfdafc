import { useState } from "preact/hooks";
import type { Attachment } from "../../store/types.js";
import { picture } from "../lib/api.js";
import { fileSize } from "../lib/format.js";
import { useLoad } from "../lib/resource.js";
import { withQuery } from "../lib/router.js";
import { Button } from "../ui/button.js";
import { Dialog } from "../ui/dialog.js";
import { Download } from "../ui/download.js";
import { Loaded } from "../ui/states.js";

const PICTURE = /^image\/(png|jpeg|gif|webp)$/;

/** Photos open in place. Everything else is only ever downloaded. */
export function Attachments({ files, runId }: { files: Attachment[]; runId?: string }) {
  const [shown, setShown] = useState<Attachment>();
  const pathOf = (file: Attachment) => withQuery(`/api/files/${file.id}`, { run_id: runId });
  if (!files.length) return null;
  return (
    <div class="row">
      {files.map((file) =>
        PICTURE.test(file.type) ? (
          <Button key={file.id} small icon="clip" onClick={() => setShown(file)}>
            {file.name} ({fileSize(file.size)})
          </Button>
        ) : (
          <Download key={file.id} path={pathOf(file)} name={file.name}>
            {file.name} ({fileSize(file.size)})
          </Download>
        ),
      )}
      {shown && <Viewer path={pathOf(shown)} name={shown.name} onClose={() => setShown(undefined)} />}
    </div>
  );
}

function Viewer({ path, name, onClose }: { path: string; name: string; onClose(): void }) {
  const source = useLoad(path, () => picture(path));
  return (
    <Dialog title={name} onClose={onClose}>
      <Loaded from={source}>{(src) => <img class="receipt" src={src} alt={name} />}</Loaded>
      <Download path={path} name={name}>
        Download
      </Download>
    </Dialog>
  );
}
