import type { ComponentChildren } from "preact";
import type { FileProblem } from "../lib/flows.js";
import { Notice } from "../ui/states.js";

export function FileProblems({ title, problems }: { title: string; problems: FileProblem[] }) {
  if (!problems.length) return null;
  return (
    <Notice tone="waiting" icon="alert">
      <div>
        <p class="strong">{title}</p>
        {problems.map(({ file, line, message }, index) => (
          <p key={index}>
            {[file?.split(/[\\/]/).at(-1), line && `line ${line}`, message].filter(Boolean).join(": ")}
          </p>
        ))}
      </div>
    </Notice>
  );
}

/** YAML's meaning is in its indents, so lines scroll rather than wrap. */
export function Source({ children }: { children: ComponentChildren }) {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: what scrolls must be reachable by keyboard
    <pre class="source" tabIndex={0}>
      <code class="lines">{children}</code>
    </pre>
  );
}

/** A unified diff, without its header. */
export function Diff({ text }: { text: string }) {
  const lines = text.trimEnd().split("\n");
  const start = lines.findIndex((line) => line.startsWith("@@"));
  if (start < 0) return <p class="muted">The two are the same.</p>;
  return (
    <Source>
      {lines.slice(start).map((line, index) => {
        const Line = line.startsWith("+") ? "ins" : line.startsWith("-") ? "del" : "span";
        return (
          <Line key={index} class={line.startsWith("@@") ? "muted" : undefined}>
            {line}
          </Line>
        );
      })}
    </Source>
  );
}
