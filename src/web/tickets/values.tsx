import { useState } from "preact/hooks";
import type { CardField } from "../../approvals/types.js";
import { classes } from "../ui/button.js";
import { ShowAll } from "../ui/data.js";
import { Icon } from "../ui/icon.js";
import { Fact } from "../ui/page.js";

const CUT_AT = 400;

export function Values({ fields, whole }: { fields: CardField[]; whole?: boolean }) {
  return (
    <dl class="facts ticket-values">
      {fields.map(({ name, label, value, was }) => (
        <Fact key={name} label={label}>
          {was === undefined ? (
            <LongText text={value} whole={whole} />
          ) : (
            <span class="change">
              <del class="was">
                <span class="unseen">was </span>
                <LongText text={was} whole={whole} />
              </del>
              <Icon name="next" />
              <ins>
                <span class="unseen">now </span>
                <LongText text={value} whole={whole} />
              </ins>
            </span>
          )}
        </Fact>
      ))}
    </dl>
  );
}

export function LongText({ text, whole }: { text: string; whole?: boolean }) {
  const [shown, setShown] = useState(false);
  const start = text
    .slice(0, CUT_AT)
    .replace(/[\ud800-\udbff]$/, "")
    .split("\n", 8)
    .join("\n");
  if (whole || shown || start === text)
    return <span class={classes("literal", text.length > 80 && "long")}>{text}</span>;
  return (
    <>
      <span class="literal long">{start}… </span>
      <ShowAll text={text} onClick={() => setShown(true)} />
    </>
  );
}
