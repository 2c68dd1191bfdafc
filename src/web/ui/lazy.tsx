import type { ComponentChildren, FunctionComponent } from "preact";
import { useEffect, useState } from "preact/hooks";
import { Button } from "./button.js";
import { Empty, Loading } from "./states.js";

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
          setState("ready");
        },
        () => setState("failed"),
      );
    }, []);
    if (Ready) return <Ready {...props} />;
    if (meanwhile) return meanwhile(props);
    if (state === "loading") return <Loading />;
    return (
      <Empty icon="alert" title="This page could not be loaded">
        <p>The connection dropped, or Countersign has been upgraded since you opened it.</p>
        <Button onClick={() => location.reload()}>Reload</Button>
      </Empty>
    );
  };
}
