// A card with a uPlot chart in the console's colours, which fits its box and explains the point under the cursor.

import { emptyNote, html, render } from "./dom.js";
import { knownZone, local } from "./words.js";

const DARK = matchMedia("(prefers-color-scheme: dark)");

const rootStyle = () => getComputedStyle(document.documentElement);
export const colour = (name) => rootStyle().getPropertyValue(`--${name}`).trim();
export const remPx = () => parseFloat(rootStyle().fontSize);

/** Each entry is a mark's class and what it stands for. */
export const legend = (...entries) =>
  html(
    "ul",
    { class: "legend" },
    entries.filter(Boolean).map(([mark, text]) => html("li", {}, html("i", { class: mark }), text)),
  );

export const line = (name, widthRem, options) => ({
  stroke: colour(name),
  width: widthRem * remPx(),
  points: { show: false },
  ...options,
});

export const bars = (name, options) => ({
  fill: colour(name),
  width: 0,
  paths: uPlot.paths.bars({ size: [0.72, Infinity] }),
  points: { show: false },
  ...options,
});

export class ChartCard {
  #plot = null;
  #content = null;
  #hint = html("div", { class: "hint", hidden: "" });

  /** `options()` gives uPlot's series and bands. It is called again whenever the size or the colours change. */
  constructor(card, label, options) {
    [this.header, this.box, this.footer] = card.children;
    this.options = options;
    this.box.setAttribute("role", "img");
    this.box.setAttribute("aria-label", label);
    const rebuild = () => this.#build();
    new ResizeObserver(rebuild).observe(this.box);
    DARK.addEventListener("change", rebuild);
    matchMedia("print").addEventListener("change", rebuild);
  }

  /**
   * `content` has uPlot's `data`, the ranges `x` and `y`, the `zone`, and `hint(x, y)`, which gives lines of text.
   * It may have `behind(plot)` to draw under the series, and `onPick(x)` for a double click.
   */
  show(header, content, footer) {
    render(this.header, header);
    render(this.footer, footer);
    this.box.hidden = false;
    this.#content = content;
    if (this.#plot) this.#plot.setData(content.data);
    else this.#build();
  }

  showNote(header, text) {
    render(this.header, header);
    render(this.footer, emptyNote(text));
    this.box.hidden = true;
  }

  #build() {
    this.#plot?.destroy();
    this.#plot = null;
    const { clientWidth: width, clientHeight: height } = this.box;
    if (!width || !this.#content) return;
    const { xAxis, yAxis, isTime = true, ...options } = this.options();
    const rem = remPx();
    const axis = {
      stroke: colour("soft"),
      font: `${Math.round(0.76 * rem)}px ${rootStyle().fontFamily}`,
      ticks: { show: false },
      grid: { stroke: colour("rule"), width: 1 },
    };
    const timeLabels = (_, times) => times.map((time) => timeLabel(time, this.#content.zone));
    const powerLabels = (_, values) => values.map((value) => value.toLocaleString("en-GB").replace("-", "−"));
    this.#plot = new uPlot(
      {
        width,
        height,
        ms: 1,
        padding: [0.6 * rem, 1.1 * rem, 0, 0],
        tzDate: (time) => uPlot.tzDate(new Date(time), knownZone(this.#content.zone)),
        legend: { show: false },
        cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
        scales: { x: { time: isTime, range: () => this.#content.x }, y: { range: () => this.#content.y } },
        axes: [
          {
            ...axis,
            size: 1.5 * rem,
            gap: 0.4 * rem,
            space: 4.2 * rem,
            grid: { show: false },
            values: timeLabels,
            ...xAxis,
          },
          { ...axis, size: 3.4 * rem, gap: 0.4 * rem, space: 2.2 * rem, values: powerLabels, ...yAxis },
        ],
        hooks: {
          drawClear: [(plot) => this.#drawBehind(plot)],
          setCursor: [(plot) => this.#showHint(plot)],
        },
        ...options,
      },
      this.#content.data,
      this.box,
    );
    const plot = this.#plot;
    plot.over.append(this.#hint);
    plot.over.ondblclick = (event) => this.#content.onPick?.(plot.posToVal(event.offsetX, "x"));
  }

  #drawBehind(plot) {
    const { ctx, bbox } = plot;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, 0, bbox.width, bbox.top + bbox.height);
    ctx.clip();
    this.#content.behind?.(plot);
    ctx.restore();
  }

  #showHint(plot) {
    const { left, top } = plot.cursor;
    const lines =
      left >= 0 ? this.#content.hint(plot.posToVal(left, "x"), plot.posToVal(top, "y")).filter(Boolean) : [];
    this.#hint.hidden = !lines.length;
    render(
      this.#hint,
      lines.map((text) => html("p", {}, text)),
    );
    const width = this.#hint.offsetWidth;
    const fitsRight = left + width + remPx() < plot.over.clientWidth;
    this.#hint.style.left = `${fitsRight ? left + remPx() : Math.max(-2 * remPx(), left - width - remPx())}px`;
  }
}

function timeLabel(time, zone) {
  const { clock, date } = local(time, zone);
  return clock === "00:00" ? date : clock;
}

/** Fill the chart from time `from` to `to`, over its whole height or in a strip `heightPx` high. */
export function shade(plot, from, to, name, topPx = plot.bbox.top, heightPx = plot.bbox.height) {
  const left = plot.valToPos(from, "x", true);
  plot.ctx.fillStyle = colour(name);
  plot.ctx.fillRect(left, topPx, Math.max(2, plot.valToPos(to, "x", true) - left), heightPx);
}

/** A line across the chart at `value`. */
export function rule(plot, value, isDashed) {
  const { ctx, bbox } = plot;
  const y = Math.round(plot.valToPos(value, "y", true)) + 0.5;
  ctx.strokeStyle = colour("mid");
  ctx.lineWidth = 1;
  ctx.setLineDash(isDashed ? [3 * devicePixelRatio, 4 * devicePixelRatio] : []);
  ctx.stroke(new Path2D(`M${bbox.left},${y}h${bbox.width}`));
}

/** Of `rows`, each with a time `ms`, the nearest to `time` that is within `reachMs` of it. */
export function nearest(rows, time, reachMs) {
  const distance = (row) => Math.abs(row.ms - time);
  const best = rows.reduce((best, row) => (distance(row) < distance(best) ? row : best), rows[0]);
  return best && distance(best) <= reachMs ? best : null;
}

export const withMs = (rows) => rows.map((row) => ({ ...row, ms: Date.parse(row.time) }));
