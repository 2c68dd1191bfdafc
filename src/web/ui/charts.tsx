type Paint = "main" | "pale" | "good" | "bad" | "rest";

export interface Bar {
  label: string;
  href?: string;
  /** The figures in words, which is also what a screen reader gets. */
  text: string;
  /** Where each series ends, measured from zero. */
  ends: number[];
}

/** Horizontal bars on one scale. The series are drawn last to first, so shorter ones lie on top. */
export function Bars({ series, bars }: { series: Partial<Record<Paint, string>>; bars: Bar[] }) {
  const most = Math.max(...bars.flatMap((bar) => bar.ends)) || 1;
  const drawn = Object.keys(series)
    .map((paint, index) => ({ paint, index }))
    .reverse();
  return (
    <>
      <ul class="bars chart bare stack">
        {bars.map(({ label, href, text, ends }) => (
          <li key={href ?? label}>
            <div class="row spread">
              {href ? <a href={href}>{label}</a> : <span>{label}</span>}
              <span class="fine">{text}</span>
            </div>
            <svg aria-hidden="true">
              <rect width="100%" height="10" rx="5" />
              {drawn.map(({ paint, index }) => (
                <rect
                  key={paint}
                  class={`paint-${paint}`}
                  width={`${(100 * (ends[index] ?? 0)) / most}%`}
                  height="10"
                  rx="5"
                />
              ))}
            </svg>
          </li>
        ))}
      </ul>
      {drawn.length > 1 && (
        <p class="legend row fine" aria-hidden="true">
          {Object.entries(series).map(([paint, name]) => (
            <span key={name} class={`paint-${paint}`}>
              {name}
            </span>
          ))}
        </p>
      )}
    </>
  );
}

export interface Column {
  label: string;
  value: number;
  /** Above the column, where there is little room. */
  short: string;
  text: string;
}

const BASELINE = 130;
const TALLEST = 108;

/** Positions are percentages, so the chart fills any width while its text keeps its size. */
export function Columns({ label, columns }: { label: string; columns: Column[] }) {
  const most = Math.max(...columns.map((column) => column.value)) || 1;
  const slot = 100 / columns.length;
  const summary = columns.map((column) => column.text).join("; ");
  return (
    <svg class="chart" height={BASELINE + 22} role="img" aria-label={`${label}. ${summary}`}>
      {columns.map((column, index) => {
        const height = (Math.max(column.value, 0) / most) * TALLEST;
        const middle = `${(index + 0.5) * slot}%`;
        return (
          <g key={column.text}>
            <title>{column.text}</title>
            <rect
              class="paint-main"
              x={`${(index + 0.2) * slot}%`}
              y={BASELINE - height}
              width={`${slot * 0.6}%`}
              height={height}
              rx="3"
            />
            <text x={middle} y={BASELINE - height - 7}>
              {column.short}
            </text>
            <text x={middle} y={BASELINE + 17}>
              {column.label}
            </text>
          </g>
        );
      })}
      <line x1="0" x2="100%" y1={BASELINE} y2={BASELINE} />
    </svg>
  );
}
