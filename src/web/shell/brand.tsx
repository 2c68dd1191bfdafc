import icon from "../icon.svg";

export function Brand() {
  return (
    <a class="brand" href="/" aria-label="Countersign">
      <img src={icon} alt="" width="28" height="28" />
      <span>Countersign</span>
    </a>
  );
}
