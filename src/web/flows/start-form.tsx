import { useState } from "preact/hooks";
import type { JsonObject } from "../../json.js";
import type { Attachment } from "../../store/types.js";
import { humanize } from "../../text/humanize.js";
import { randomId, send } from "../lib/api.js";
import { navigate } from "../lib/router.js";
import type { Flow, Run } from "../lib/wire.js";
import { Dialog } from "../ui/dialog.js";
import { Form } from "../ui/form.js";
import { Icon } from "../ui/icon.js";
import { AttachButton, Attached, useUploads } from "../ui/upload.js";

/** A flow's form, made from its inputs. It leads to the request's page. */
export function StartForm({ flow, onCancel }: { flow: Flow; onCancel?(): void }) {
  const [files, setFiles] = useState<Attachment[]>([]);
  const uploads = useUploads(files, setFiles);
  // Sending again after a lost answer gives the same run, not a second request.
  const [key] = useState(randomId);
  const start = async (inputs: JsonObject) => {
    const body = { flow: flow.name, inputs, attachments: files.map((file) => file.id) };
    const run = await send<Run>("POST", "/api/runs?wait=3", { body, headers: { "Idempotency-Key": key } });
    navigate(run.ticket_id ? `/requests/${run.ticket_id}` : `/runs/${run.run_id}`);
  };
  return (
    <Form
      fields={flow.inputs}
      verb="Send request"
      blocked={uploads.busy}
      onSubmit={start}
      onCancel={onCancel}
    >
      <Attached uploads={uploads} />
      <div>
        <AttachButton uploads={uploads} text="Attach a file" />
      </div>
    </Form>
  );
}

export function FormDialog({ flows, onClose }: { flows: Flow[]; onClose(): void }) {
  const [flow, setFlow] = useState(flows.length === 1 ? flows[0] : undefined);
  return (
    <Dialog key={flow?.name} title={flow ? humanize(flow.name) : "Fill in a form"} onClose={onClose}>
      {flow ? (
        <StartForm flow={flow} onCancel={onClose} />
      ) : (
        <ul class="examples bare">
          {flows.map((each) => (
            <li key={each.name}>
              <button type="button" onClick={() => setFlow(each)}>
                <span class="stack tight">
                  <span class="strong">{humanize(each.name)}</span>
                  <span class="fine">{each.description}</span>
                </span>
                <Icon name="next" />
              </button>
            </li>
          ))}
        </ul>
      )}
    </Dialog>
  );
}
