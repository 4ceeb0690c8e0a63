// A site's power, its chance of a ramp, and its plan. Time is the data's own: "now" is the newest reading.

import { svg } from "./dom.js";
import { Plot, canvas, legend } from "./plot.js";
import { FEED_STATES, HOUR_MS, amount, moment, percent } from "./words.js";

const pointsOf = (rows, field) => rows.map((row) => [Date.parse(row.time), row[field]]);

export function powerChart({ summary, power, forecast, step_s }) {
  const { timezone, capacity_mw } = summary;
  const step = step_s * 1000;
  const now = Date.parse(summary.last_time);
  const from = now - Math.min(48 * HOUR_MS, Math.max(6 * HOUR_MS, Math.min(48 * step, 24 * HOUR_MS), 8 * step));
  const past = withGaps(power.filter((row) => Date.parse(row.time) >= from), step);
  const leads = forecast?.leads.filter((lead) => Date.parse(lead.time) > now) ?? [];
  const to = leads.length ? Date.parse(leads.at(-1).time) : now + step;
  const isCurtailed = past.some((row) => row.available_mw !== null && row.available_mw > row.power_mw);
  const values = [...past.flatMap((row) => [row.power_mw, row.available_mw]), ...leads.flatMap((l) => [l.p05_mw, l.p95_mw])];

  // The forecast is of what the weather allows, so it sets out from that.
  const origin = past.at(-1)?.available_mw ?? summary.power_mw;
  const start = origin !== null && Date.parse(forecast?.issued_at) === now ? [[now, origin]] : [];
  const ahead = (field) => [...start, ...pointsOf(leads, field)];
  const mw = (value) => amount(value, capacity_mw);

  const chart = canvas("power", "Recent power, and the forecast with its bands", (width, height) => {
    const plot = new Plot(width, height, [from, to], [Math.min(0, ...values), Math.max(capacity_mw, ...values)], timezone);
    const column = (row, mark, text) => {
      const time = Date.parse(row.time);
      return plot.bar(time - step / 2, time + step / 2, null, mark, `${moment(time, timezone)}: ${text}`);
    };
    return [
      plot.bar(now, to, null, "future"),
      plot.axes(),
      leads.length > 0 && [
        plot.band(ahead("p05_mw"), ahead("p95_mw"), "outer"),
        plot.band(ahead("p25_mw"), ahead("p75_mw"), "inner"),
        plot.line(ahead("p50_mw"), "median"),
      ],
      isCurtailed && plot.line(pointsOf(past, "available_mw"), "available"),
      plot.line(pointsOf(past, "power_mw"), "measured"),
      summary.power_mw !== null && plot.dot([now, summary.power_mw], "newest"),
      past.map((row) =>
        row.fault ? column(row, "faulty", FEED_STATES[row.fault]) : column(row, "hover", `${mw(row.power_mw)} MW`),
      ),
      leads.map((lead) => column(lead, "hover", `${mw(lead.p50_mw)} MW, 90 % from ${mw(lead.p05_mw)} to ${mw(lead.p95_mw)}`)),
    ];
  });
  const keys = legend(
    ["measured", "Measured"],
    isCurtailed && ["available", "Available"],
    past.some((row) => row.fault) && ["faulty", "Faulty"],
    ...(leads.length ? [["median", "Forecast"], ["inner", "50 %"], ["outer", "90 %"]] : []),
  );
  return [keys, chart];
}

/** A step with no value wherever readings are missing, so that no line is drawn across a gap. */
function withGaps(rows, step) {
  return rows.flatMap((row, at) => {
    const due = at ? Date.parse(rows[at - 1].time) + step : Infinity;
    const gap = { time: at && new Date(due).toISOString(), power_mw: null, available_mw: null };
    return Date.parse(row.time) > due ? [gap, row] : [row];
  });
}

export function chanceChart({ summary, forecast, step_s, forecast_probability }) {
  const step = step_s * 1000;
  const times = forecast.leads.map((lead) => Date.parse(lead.time));
  const chart = canvas("chance", "The chance of a rise, and of a fall, at each step ahead", (width, height) => {
    const plot = new Plot(width, height, [times[0] - step / 2, times.at(-1) + step / 2], [-1, 1], summary.timezone);
    const bars = forecast.leads.map((lead, at) =>
      [[1, lead.prob_up, "rise"], [-1, lead.prob_down, "fall"]].map(([side, chance, move]) => {
        const hint = `${moment(lead.time, summary.timezone)}: ${percent(chance)} chance of a ${move}`;
        const mark = chance >= forecast_probability ? "likely" : "chance";
        return plot.bar(times[at] - 0.38 * step, times[at] + 0.38 * step, side * chance, mark, hint);
      }),
    );
    const caption = (value, text) =>
      svg("text", { x: plot.left - 0.4 * plot.rem, y: plot.y(value), class: "tick-y caption" }, text);
    return [
      plot.axes((value) => percent(Math.abs(value)), [-1, 0, 1]),
      bars,
      [-1, 1].map((side) => plot.level(side * forecast_probability, "limit")),
      caption(0.5, "Rise"),
      caption(-0.5, "Fall"),
    ];
  });
  return [legend(["limit", "Alert threshold"]), chart];
}

export function planChart({ summary, setpoint, step_s }) {
  const { plan } = setpoint;
  const step = step_s * 1000;
  const times = plan.map((row) => Date.parse(row.time));
  const units = plan.map((row) => Object.values(row.units).reduce((sum, mw) => sum + mw, 0));
  const names = Object.keys(setpoint.units);
  const values = [...units, ...plan.flatMap((row) => [row.wind_mw, row.export_mw])];
  const stairs = (field) => plan.flatMap((row, at) => [[times[at], row[field]], [times[at] + step, row[field]]]);
  const mw = (value) => `${amount(value, summary.capacity_mw)} MW`;
  const hint = (row) =>
    `${moment(row.time, summary.timezone)}: export ${mw(row.export_mw)}, wind ${mw(row.wind_mw)}` +
    names.map((name) => `, ${name} ${mw(row.units[name])}`).join("") +
    Object.entries(row.energy_mwh).map(([name, mwh]) => `; ${name} ends at ${amount(mwh, mwh)} MWh`).join("");

  const chart = canvas("plan", "The planned wind, export and units", (width, height) => {
    const range = [Math.min(0, ...values), Math.max(summary.capacity_mw, ...values)];
    const plot = new Plot(width, height, [times[0], times.at(-1) + step], range, summary.timezone);
    return [
      plot.axes(),
      units.map((total, at) => plot.bar(times[at] + 0.1 * step, times[at] + 0.9 * step, total, "inner")),
      plot.line(stairs("wind_mw"), "available"),
      plot.line(stairs("export_mw"), "measured"),
      plan.map((row, at) => plot.bar(times[at], times[at] + step, null, "hover", hint(row))),
    ];
  });
  const unitsKey = names.length > 0 && ["inner", names.length > 1 ? "Units" : names[0]];
  return [legend(["measured", "Export"], ["available", "Wind"], unitsKey), chart];
}
