import type { ComponentChildren, FunctionComponent } from "preact";
import { useEffect, useState } from "preact/hooks";
import { useGet } from "../lib/resource.js";
import { recall, remember } from "../lib/store.js";
import { Button } from "./button.js";
import { Empty, Loading } from "./states.js";

const RELOADED = "reloaded";

/**
 * Reloads the tab once the service answers. Importing again would not do: a browser remembers a failed
 * import, and an upgrade renames the files. Where a reload has not helped, only an outage earns another.
 */
function useReloadWhenBack(failed: boolean): void {
  const { data, error } = useGet(failed ? "/api/me" : null);
  useEffect(() => {
    if (error?.passing) remember("sessionStorage", RELOADED, false);
    else if (data && !recall("sessionStorage", RELOADED, false)) {
      remember("sessionStorage", RELOADED, true);
      location.reload();
    }
  }, [data, error]);
}

/** A component whose code is fetched when it is first shown. `meanwhile` stands in until then. */
export function lazy<P extends object>(
  load: () => Promise<FunctionComponent<P>>,
  meanwhile?: (props: P) => ComponentChildren,
): FunctionComponent<P> {
  let Ready: FunctionComponent<P> | undefined;
  return (props) => {
    const [state, setState] = useState("loading");
    useEffect(() => {
      load().then(
        (component) => {
          Ready = component;
          remember("sessionStorage", RELOADED, false);
          setState("ready");
        },
        () => setState("failed"),
      );
    }, []);
    useReloadWhenBack(state === "failed");
    if (Ready) return <Ready {...props} />;
    if (meanwhile) return meanwhile(props);
    if (state === "loading") return <Loading />;
    return (
      <Empty icon="alert" title="This page could not be loaded">
        <p>If the connection has dropped, the page opens by itself once that is back.</p>
        <Button onClick={() => location.reload()}>Reload</Button>
      </Empty>
    );
  };
}
