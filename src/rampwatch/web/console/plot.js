// A plot of values over time, drawn at the size of its box so that text and lines stay sharp.

import { html, svg } from "./dom.js";
import { HOUR_MS, MINUTE_MS, local } from "./words.js";

const TICK_MINUTES = [5, 15, 30, 60, 120, 180, 360, 720, 1440];

export const remPx = () => parseFloat(getComputedStyle(document.documentElement).fontSize);

/** A box that calls `draw(width, height)` once it has a size, and again when that changes. */
export function canvas(name, label, draw) {
  const box = html("div", { class: `canvas ${name}` });
  const observer = new ResizeObserver(() => {
    if (!box.isConnected) return observer.disconnect();
    const { clientWidth: width, clientHeight: height } = box;
    if (width) box.replaceChildren(svg("svg", { width, height, role: "img", "aria-label": label }, draw(width, height)));
  });
  observer.observe(box);
  return box;
}

/** Each entry is a mark's class and what it stands for. */
export const legend = (...entries) =>
  html("ul", { class: "legend" },
    entries.filter(Boolean).map(([mark, text]) => html("li", {}, html("i", { class: mark }), text)),
  );

export class Plot {
  /** Points are [time in ms, value]; a null value breaks a line. */
  constructor(width, height, [from, to], [low, high], zone) {
    this.rem = remPx();
    Object.assign(this, { from, to, low, high, zone });
    Object.assign(this, { left: 2.9 * this.rem, right: width - 0.5 * this.rem });
    Object.assign(this, { top: 0.6 * this.rem, bottom: height - 1.4 * this.rem });
  }

  x = (time) => this.left + ((time - this.from) / (this.to - this.from)) * (this.right - this.left);
  y = (value) => this.bottom - ((value - this.low) / (this.high - this.low)) * (this.bottom - this.top);
  #xy = ([time, value]) => `${this.x(time).toFixed(1)},${this.y(value).toFixed(1)}`;

  axes(label = (value) => value.toLocaleString("en-GB").replace("-", "−"), values = this.#roundValues()) {
    return [
      values.map((value) => [
        this.level(value, value === 0 ? "axis" : "grid"),
        svg("text", { x: this.left - 0.4 * this.rem, y: this.y(value), class: "tick-y" }, label(value)),
      ]),
      this.#roundTimes().map(([time, text]) => [
        svg("path", { d: `M${this.x(time)},${this.bottom}v${0.25 * this.rem}`, class: "axis" }),
        svg("text", { x: this.x(time), y: this.bottom + 1.1 * this.rem, class: "tick-x" }, text),
      ]),
    ];
  }

  level(value, mark) {
    return svg("path", { d: `M${this.left},${this.y(value)}H${this.right}`, class: mark });
  }

  line(points, mark) {
    // "h0" gives a lone reading between two gaps a dot.
    const pieces = points.map((point, at) => {
      if (point[1] === null) return "";
      return at && points[at - 1][1] !== null ? `L${this.#xy(point)}` : `M${this.#xy(point)}h0`;
    });
    return svg("path", { d: pieces.join(""), class: `line ${mark}` });
  }

  band(lower, upper, mark) {
    return svg("polygon", { points: [...lower, ...[...upper].reverse()].map(this.#xy).join(" "), class: mark });
  }

  dot([time, value], mark) {
    return svg("circle", { cx: this.x(time), cy: this.y(value), r: 0.24 * this.rem, class: mark });
  }

  /** From zero to `value`, or over the plot's whole height. */
  bar(from, to, value, mark, hint) {
    const left = Math.max(this.x(from), this.left);
    const right = Math.min(this.x(to), this.right);
    const ends = value === null ? [this.top, this.bottom] : [this.y(0), this.y(value)];
    const place = { x: left, width: Math.max(0, right - left), y: Math.min(...ends), height: Math.abs(ends[0] - ends[1]) };
    return svg("rect", { ...place, class: mark }, hint && svg("title", {}, hint));
  }

  #roundValues() {
    const least = (this.high - this.low) / Math.min(6, Math.max(2, (this.bottom - this.top) / (1.8 * this.rem)));
    const power = 10 ** Math.floor(Math.log10(least));
    const step = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= least);
    const first = Math.ceil(this.low / step);
    return Array.from({ length: Math.floor(this.high / step) - first + 1 }, (_, at) => (first + at) * step + 0);
  }

  /** Round on the site's own clock, which may be a part of an hour off UTC or change on the way. */
  #roundTimes() {
    const least = ((this.to - this.from) / MINUTE_MS / (this.right - this.left)) * 3.6 * this.rem;
    const every = TICK_MINUTES.find((minutes) => minutes >= least) ?? 1440;
    const stride = Math.min(every * MINUTE_MS, HOUR_MS / 4);
    const ticks = [];
    for (let time = Math.ceil(this.from / stride) * stride; time <= this.to; time += stride) {
      const { hour, minute, clock, date } = local(time, this.zone);
      const minutes = hour * 60 + Number(minute);
      const hasRoom = this.x(time) < this.right - 0.7 * this.rem;
      const isClear = !ticks.length || time - ticks.at(-1)[0] >= least * MINUTE_MS;
      if (minutes % every === 0 && hasRoom && isClear) ticks.push([time, minutes ? clock : date]);
    }
    return ticks;
  }
}
