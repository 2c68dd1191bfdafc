import { useState } from "preact/hooks";
import { picture } from "../lib/api.js";
import { useLoad } from "../lib/resource.js";
import { withQuery } from "../lib/router.js";
import { useStore } from "../lib/store.js";
import { theme } from "../lib/theme.js";
import { Button, classes } from "./button.js";
import { Panel } from "./page.js";
import { Loaded } from "./states.js";

/** Drawn by the service and shown as an image, in which nothing can run. */
export function Diagram({ path, alt, live }: { path: string; alt: string; live: string }) {
  const address = withQuery(path, { format: "svg", theme: useStore(theme) });
  const source = useLoad(address, () => picture(address), { live });
  const [full, setFull] = useState(false);
  const zoom = (
    <Button look="quiet" small onClick={() => setFull(!full)}>
      {full ? "Fit" : "Enlarge"}
    </Button>
  );
  return (
    <Panel title="Diagram" aside={source.data && zoom}>
      <Loaded from={source}>
        {(src) => (
          // biome-ignore lint/a11y/noNoninteractiveTabindex: what scrolls must be reachable by keyboard
          <figure class={classes("diagram", full && "full")} tabIndex={0}>
            <img src={src} alt={alt} />
          </figure>
        )}
      </Loaded>
    </Panel>
  );
}
