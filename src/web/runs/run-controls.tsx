import { post } from "../lib/api.js";
import { navigate } from "../lib/router.js";
import { useSession } from "../lib/session.js";
import type { Run } from "../lib/wire.js";
import { AskFirst } from "../ui/dialog.js";
import { hasEnded } from "./status.js";

export function RunControls({ run }: { run: Run }) {
  const { id, admin } = useSession();
  if (run.parent_run_id || !(admin || run.requester === id)) return null;
  const act = (verb: string) => () => post<Run>(`/api/runs/${run.run_id}/${verb}?wait=2`);

  if (!hasEnded(run)) {
    return (
      <AskFirst
        danger
        text="Withdraw"
        title="Withdraw this request?"
        verb="Withdraw the request"
        action={act("cancel")}
      >
        <p>Its open tickets close, and its clean-up steps still run. What is already done stays done.</p>
      </AskFirst>
    );
  }
  const resumable = run.status === "failed" && (admin || run.error?.code === "halted");
  return (
    <>
      {resumable && (
        <AskFirst text="Retry" title="Retry the failed step?" verb="Retry the step" action={act("retry")}>
          <p>The run goes on from where it failed. Finished steps are not repeated.</p>
        </AskFirst>
      )}
      {resumable && run.error?.step && !run.error.gate && (
        <AskFirst text="Skip" title={`Skip ${run.error.step}?`} verb="Skip the step" action={act("skip")}>
          <p>The run goes on as if that step had not been there. An approval can never be skipped.</p>
        </AskFirst>
      )}
      <AskFirst
        text="Rerun"
        title="Make this request again?"
        verb="Start a new run"
        action={async () => navigate(`/runs/${(await act("rerun")()).run_id}`)}
      >
        <p>A new run starts in your name, with the same inputs. Every approval is asked for again.</p>
      </AskFirst>
    </>
  );
}
