// RIF by day and time of day: the darker a cell, the nearer its ramp came to that slot's largest of the year.

import { svg } from "./dom.js";
import { canvas, legend, remPx } from "./plot.js";
import { amount, local } from "./words.js";

const DAY_MINUTES = 1440;

const clock = (minute) => [minute / 60, minute % 60].map((part) => String(Math.floor(part)).padStart(2, "0")).join(":");

export function heatMap({ summary, heat_map: { days, cell_minutes, cells } }) {
  const dates = days.map((day) => local(day, "UTC").date);
  const chart = canvas("heat", "RIF of the last two weeks, by day and time of day", (width, height) => {
    const rem = remPx();
    const left = 3.2 * rem;
    const bottom = height - 1.4 * rem;
    const x = (minute) => left + (minute / DAY_MINUTES) * (width - left);
    const cellWidth = x(cell_minutes) - left;
    const rowHeight = bottom / days.length;
    const seam = cellWidth > 5 ? 1 : 0;

    const drawn = cells.map((cell) => {
      const row = days.indexOf(cell.day);
      const cellX = x(cell.minute - (cell.minute % cell_minutes));
      const cellY = row * rowHeight;
      const rif = cell.rif === null ? "no RIF" : `RIF ${cell.rif.toFixed(2)}`;
      const change = `${cell.change_mw > 0 ? "+" : ""}${amount(cell.change_mw, summary.capacity_mw)} MW`;
      const opacity = cell.severity ? 1 : 0.07 + 0.8 * Math.min(cell.rif ?? 0, 1);
      const place = { x: cellX, y: cellY, width: cellWidth - seam, height: rowHeight - 1 };
      const middle = [cellX + place.width / 2, cellY + place.height / 2];
      return [
        svg("rect", { ...place, class: `cell ${cell.severity ?? ""}`, "fill-opacity": opacity },
          svg("title", {}, `${dates[row]}, ${clock(cell.minute)}: ${change}, ${rif}`),
        ),
        cell.severity && mark(cell.severity, ...middle, Math.min(place.width, place.height, rem) * 0.32),
      ];
    });
    const rowsApart = Math.ceil((0.95 * rem) / rowHeight);
    const hoursApart = width > 32 * rem ? 3 : 6;
    const dayLabels = dates.map((date, row) =>
      (days.length - 1 - row) % rowsApart === 0 &&
      svg("text", { x: left - 0.4 * rem, y: (row + 0.5) * rowHeight, class: "tick-y" }, date),
    );
    const hourLabels = Array.from({ length: 24 / hoursApart }, (_, at) => at * hoursApart * 60).map((minute) =>
      svg("text", { x: x(minute), y: bottom + 1.1 * rem, class: "tick-x" }, clock(minute)),
    );
    return [drawn, dayLabels, hourLabels];
  });
  return [legend(["shades", "0 to 1"], ["intense", "Intense"], ["record", "Critical"]), chart];
}

/** A dot or a cross, so that colour is not the only sign. */
function mark(severity, x, y, size) {
  if (severity === "warning") return svg("circle", { cx: x, cy: y, r: size * 0.7, class: "cell-dot" });
  const d = `M${x - size},${y - size}l${2 * size},${2 * size}m0,${-2 * size}l${-2 * size},${2 * size}`;
  return svg("path", { d, class: "cell-cross" });
}
