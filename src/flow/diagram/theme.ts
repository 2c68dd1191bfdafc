import type { Box } from "./graph.js";

export const THEME_NAMES = ["light", "dark"] as const;
export type ThemeName = (typeof THEME_NAMES)[number];

type Tone = "plain" | "faint" | "accent" | "good" | "bad" | "waiting";

export interface Theme {
  page: string;
  cluster: string;
  ink: string;
  muted: string;
  tones: Record<Tone, { fill: string; stroke: string }>;
}

/** The web app's colours. */
export const THEMES: Record<ThemeName, Theme> = {
  light: {
    page: "#ffffff",
    cluster: "#f7f7f5",
    ink: "#1b1c24",
    muted: "#5d5f6b",
    tones: {
      plain: { fill: "#ffffff", stroke: "#9a9ba3" },
      faint: { fill: "#f3f3f1", stroke: "#c6c6c2" },
      accent: { fill: "#ecedfc", stroke: "#3f48cc" },
      good: { fill: "#e6f5ec", stroke: "#14693f" },
      bad: { fill: "#fdecea", stroke: "#b0271f" },
      waiting: { fill: "#fdf3dc", stroke: "#82530a" },
    },
  },
  dark: {
    page: "#1b1c23",
    cluster: "#16171d",
    ink: "#ececf1",
    muted: "#a3a5b4",
    tones: {
      plain: { fill: "#24262f", stroke: "#6b6e80" },
      faint: { fill: "#1b1c23", stroke: "#4a4d5c" },
      accent: { fill: "#262a4d", stroke: "#a3abff" },
      good: { fill: "#162f24", stroke: "#74d6a1" },
      bad: { fill: "#3a1e1e", stroke: "#ff9c94" },
      waiting: { fill: "#33290f", stroke: "#f0c36d" },
    },
  },
};

const STATUS_TONES: Record<string, Tone> = {
  completed: "good",
  failed: "bad",
  rejected: "bad",
  expired: "bad",
  running: "waiting",
  waiting: "waiting",
  skipped: "faint",
  cancelled: "faint",
};

export function toneOf({ status = "", look }: Box): Tone {
  return STATUS_TONES[status] ?? (look === "gate" ? "accent" : look === "terminal" ? "faint" : "plain");
}
