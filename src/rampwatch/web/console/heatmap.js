// RIF by day and time of day: the darker a cell, the nearer its ramp came to that slot's largest of the year.

import { ChartCard, colour, legend, line, remPx } from "./chart.js";
import { byId, heading, signOutline } from "./dom.js";
import { local, movement } from "./words.js";

const DAY_MINUTES = 1440;
const NO_RIF = "RIF needs 30 earlier ramps at each time of day. A history file gives it from the first reading.";

const clock = (minute) => [minute / 60, minute % 60].map((part) => String(Math.floor(part)).padStart(2, "0")).join(":");

// The labels of the rows, from the top.
let dates = [];

const card = new ChartCard(byId("heat"), "RIF of the last two weeks, by day and time of day", () => ({
  isTime: false,
  series: [{}, line("clear", 0)],
  xAxis: { incrs: [180, 360, 720], values: (_, minutes) => minutes.map(clock) },
  yAxis: {
    incrs: [1, 2, 3, 7],
    space: 1.1 * remPx(),
    size: 3.8 * remPx(),
    grid: { show: false },
    values: (_, daysBack) => daysBack.map((back) => dates.at(-1 - back)),
  },
}));

export function showHeatMap({ summary, heat_map: { days, cell_minutes, cells } }) {
  const title = heading("RIF by time of day", "a ramp over the year's largest at that time");
  if (cells.every((cell) => cell.rif === null)) return card.showNote(title, NO_RIF);
  dates = days.map((day) => local(day, "UTC").date);
  const placed = cells.map((cell) => ({
    ...cell,
    from: cell.minute - (cell.minute % cell_minutes),
    daysBack: days.length - 1 - days.indexOf(cell.day),
  }));

  function behind(plot) {
    const { ctx, bbox } = plot;
    const width = (bbox.width * cell_minutes) / DAY_MINUTES;
    const height = bbox.height / days.length;
    const size = Math.max(Math.min(width, height), 0.5 * remPx() * devicePixelRatio);
    const seam = width > 5 ? 1 : 0;
    const fills = { normal: colour("soft"), warning: colour("warning"), critical: colour("critical") };
    for (const cell of placed.sort((a, b) => Boolean(a.severity) - Boolean(b.severity))) {
      const x = plot.valToPos(cell.from, "x", true);
      const y = plot.valToPos(cell.daysBack + 0.5, "y", true);
      ctx.fillStyle = fills[cell.severity ?? "normal"];
      ctx.globalAlpha = cell.severity ? 1 : 0.07 + 0.7 * Math.min(cell.rif ?? 0, 1);
      if (cell.severity) {
        ctx.setTransform(size / 14, 0, 0, size / 14, x + (width - size) / 2, y + (height - size) / 2);
        ctx.fill(signOutline(cell.severity));
        ctx.resetTransform();
      } else {
        ctx.fillRect(
          Math.round(x),
          Math.round(y),
          Math.round(x + width) - Math.round(x) - seam,
          Math.round(y + height) - Math.round(y) - 1,
        );
      }
    }
  }

  function hint(minute, daysBack) {
    const cell = placed.find(
      (cell) => cell.daysBack === Math.round(daysBack) && cell.from <= minute && minute < cell.from + cell_minutes,
    );
    if (!cell) return [];
    const rif = cell.rif === null ? "no RIF" : `RIF ${cell.rif.toFixed(2)}`;
    return [
      `${dates.at(-1 - cell.daysBack)}, ${clock(cell.minute)}`,
      `${movement(cell.change_mw, summary.capacity_mw)} MW, ${rif}`,
    ];
  }

  const keys = legend(["shades", "0 to 1"], ["warning", "Intense"], ["critical", "Critical"]);
  card.show([title, keys], {
    data: [
      [0, DAY_MINUTES],
      [0, 0],
    ],
    x: [0, DAY_MINUTES],
    y: [-0.5, days.length - 0.5],
    behind,
    hint,
  });
}
