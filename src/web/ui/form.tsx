import type { ComponentChildren } from "preact";
import { useEffect, useId, useMemo, useRef, useState } from "preact/hooks";
import type { Fields } from "../../flow/types.js";
import type { Json, JsonObject } from "../../json.js";
import { ApiError } from "../lib/api.js";
import { plain } from "../lib/format.js";
import { useAction } from "../lib/resource.js";
import { Button } from "./button.js";
import { asObject, type Control, controlsOf, currencyCode, fromText, optionsOf, toText } from "./controls.js";
import { Problem } from "./states.js";

export interface FormState {
  controls: Control[];
  text(control: Control): string;
  type(control: Control, text: string): void;
  /** The first values with what was typed over them. Throws an error with `fields` unless `lenient`. */
  read(lenient?: boolean): JsonObject;
}

/** The fields, or what gives them where they depend on a choice in the form itself. */
type FormFields = Fields | ((chosen: (name: string) => string) => Fields);

const keyOf = (control: Control) => control.path.join(".");

/** Holds what is typed into a form made from JSON Schema properties. */
export function useForm(fields: FormFields, first: JsonObject = {}): FormState {
  const [typed, setTyped] = useState(new Map<string, string>());
  const chosen = (name: string) => typed.get(name) ?? plain(first[name]);
  const controls = controlsOf(typeof fields === "function" ? fields(chosen) : fields);
  const given = ({ path }: Pick<Control, "path">) =>
    path.reduce<Json | undefined>((at, name) => asObject(at)?.[name], first);
  const text = (control: Control) =>
    typed.get(keyOf(control)) ?? toText(control, given(control) ?? control.schema.default);

  // An edit may show the amount alone, with the currency among the values that stay.
  const currencyBeside = ({ path }: Control): string | undefined => {
    const beside = [...path.slice(0, -1), "currency"];
    const control = controls.find((each) => keyOf(each) === beside.join("."));
    const value = control ? currencyCode(control, text(control)) : given({ path: beside });
    return typeof value === "string" ? value : undefined;
  };

  const read = (lenient = false) => {
    const values = structuredClone(first);
    const problems: Record<string, string> = {};
    for (const control of controls) {
      // What was not touched goes back exactly as it came, not through its text form.
      if (!typed.has(keyOf(control)) && given(control) !== undefined) continue;
      try {
        put(values, control.path, fromText(control, text(control), currencyBeside(control)));
      } catch (error) {
        problems[keyOf(control)] = (error as Error).message;
      }
    }
    if (!lenient && Object.keys(problems).length)
      throw new ApiError(422, "invalid_form", "Check the form.", problems);
    return values;
  };
  return {
    controls,
    text,
    read,
    type: (control, next) => setTyped((old) => new Map(old).set(keyOf(control), next)),
  };
}

function put(target: JsonObject, [name = "", ...rest]: string[], value: Json | undefined): void {
  if (name === "__proto__") return;
  if (rest.length) {
    const inner = asObject(target[name]) ?? {};
    put(inner, rest, value);
    if (Object.keys(inner).length) target[name] = inner;
  } else if (value === undefined) delete target[name];
  else target[name] = value;
}

/** The service names a field by its own path, which may lack or add a wrapper such as `answer`. */
function problemOf(control: Control, error: ApiError | undefined): string | undefined {
  const own = `.${keyOf(control)}`;
  const matches = ([name]: [string, string]) => own.endsWith(`.${name}`) || `.${name}`.endsWith(own);
  return Object.entries(error?.fields ?? {}).find(matches)?.[1];
}

/** The controls, each with its own error; an error that belongs to none of them goes below. */
export function Controls({ form, error }: { form: FormState; error?: ApiError }) {
  const box = useRef<HTMLDivElement>(null);
  useEffect(() => box.current?.querySelector<HTMLElement>("[aria-invalid=true]")?.focus(), [error]);
  const placed = form.controls.some((control) => problemOf(control, error));
  if (!form.controls.length) return <Problem error={error} />;
  return (
    <div class="stack" ref={box}>
      {form.controls.map((control) => (
        <Field key={keyOf(control)} form={form} control={control} error={error} />
      ))}
      {!placed && <Problem error={error} />}
    </div>
  );
}

const INPUT_TYPES = { date: "date", time: "time", moment: "datetime-local" } as const;

function Field({ form, control, error }: { form: FormState; control: Control; error?: ApiError }) {
  const id = useId();
  const { kind, schema } = control;
  const text = form.text(control);
  const hint = schema.description ?? (kind === "lines" ? "One on each line." : undefined);
  const example = Array.isArray(schema.examples) ? schema.examples[0] : undefined;
  // A refusal is about what was sent, so it goes once that has been changed.
  const sent = useMemo(() => text, [error]);
  const problem = sent === text ? problemOf(control, error) : undefined;
  const shared = {
    id,
    "aria-invalid": Boolean(problem),
    "aria-describedby": `${id}-notes`,
    "aria-required": control.required,
  };
  const typing = {
    ...shared,
    value: text,
    onInput: (event: { currentTarget: { value: string } }) => form.type(control, event.currentTarget.value),
  };
  const placeholder = example === undefined ? undefined : `e.g. ${toText(control, example)}`;

  const input = () => {
    switch (kind) {
      case "choice":
        return (
          <select {...typing}>
            {(!text || !control.required) && (
              <option value="">{control.required ? "Choose…" : "None"}</option>
            )}
            {optionsOf(control).map((option, index) => (
              <option key={plain(option)} value={plain(option)}>
                {plain(Array.isArray(schema.enumNames) ? schema.enumNames[index] : option)}
              </option>
            ))}
          </select>
        );
      case "text":
      case "lines":
      case "json":
        return (
          <textarea {...typing} class={kind === "json" ? "code" : undefined} placeholder={placeholder} />
        );
      case "date":
      case "time":
      case "moment":
        return <input {...typing} type={INPUT_TYPES[kind] as "date"} />;
      default:
        // Not type="number": browsers drop the comma of "12,50" there and send 1250.
        return (
          <input
            {...typing}
            type="text"
            inputMode={kind === "number" ? "decimal" : undefined}
            autocomplete="off"
            placeholder={placeholder}
          />
        );
    }
  };

  return (
    <div class="field">
      {kind === "switch" ? (
        <label class="row">
          <input
            {...shared}
            type="checkbox"
            checked={text === "true"}
            onChange={(event) => form.type(control, String(event.currentTarget.checked))}
          />
          {control.label}
        </label>
      ) : (
        <>
          <div class="row spread">
            <label for={id}>{control.label}</label>
            {!control.required && !schema.default && <span class="fine">Optional</span>}
          </div>
          {input()}
        </>
      )}
      <div id={`${id}-notes`} hidden={!problem && !hint}>
        {problem && (
          <p class="field-error" role="alert">
            {/^[a-z]/.test(problem) ? `${control.label} ${problem}` : problem}
          </p>
        )}
        {hint && <p class="fine">{plain(hint)}</p>}
      </div>
    </div>
  );
}

/** A `form` that stays on the page, and leaves checking to us so that errors look alike. */
export function Sending({ onSubmit, children }: { onSubmit(): void; children: ComponentChildren }) {
  const submit = (event: Event) => {
    event.preventDefault();
    onSubmit();
  };
  return (
    <form class="stack" noValidate onSubmit={submit}>
      {children}
    </form>
  );
}

interface FormProps {
  fields: FormFields;
  values?: JsonObject;
  verb: string;
  /** Something that goes with the form is not ready. */
  blocked?: boolean;
  onSubmit(values: JsonObject): Promise<unknown>;
  onCancel?(): void;
  children?: ComponentChildren;
}

export function Form({ fields, values, verb, blocked, onSubmit, onCancel, children }: FormProps) {
  const form = useForm(fields, values);
  const { run, busy, error } = useAction();
  return (
    <Sending onSubmit={() => run(() => onSubmit(form.read()))}>
      <Controls form={form} error={error} />
      {children}
      <div class="row">
        <Button look="primary" submit busy={busy || blocked}>
          {verb}
        </Button>
        {onCancel && (
          <Button look="quiet" onClick={onCancel}>
            Cancel
          </Button>
        )}
      </div>
    </Sending>
  );
}
