// A plant's set-point, the plan behind it, and its stores.

import { ChartCard, colour, legend, line, remPx, withMs } from "./chart.js";
import { byId, heading, html, meter } from "./dom.js";
import { amount, local, moment } from "./words.js";

const REASONS = {
  start: "at the start",
  ramp_alert: "for a ramp alert",
  forecast_alert: "for a forecast alert",
  trip: "for a trip",
  drift: "because power left the plan",
  expiry: "because the last one expired",
};
const LIMITS = { ramp_limit: "ramp limit", load_balance: "load", export_limit: "export limit" };

const card = new ChartCard(byId("plan"), "The planned wind, export and units", () => {
  const paths = uPlot.paths.stepped({ align: 1 });
  const dash = [0.12, 0.25].map((length) => length * remPx() * devicePixelRatio);
  return {
    series: [
      {},
      line("clear", 0, { paths, fill: colour("gap") }),
      line("soft", 0.1, { paths, dash }),
      line("ink", 0.13, { paths }),
    ],
  };
});

export function showPlan(detail) {
  const { summary, setpoint, stores, step_s } = detail;
  const title = heading("Set-point and plan", "MW");
  if (!setpoint?.plan.length) return card.showNote(title, "No set-point yet.");
  const plan = withMs(setpoint.plan);
  const step = step_s * 1000;
  const stairs = [...plan, { ...plan.at(-1), ms: plan.at(-1).ms + step }];
  const units = stairs.map((row) => Object.values(row.units).reduce((sum, mw) => sum + mw, 0));
  const wind = stairs.map((row) => row.wind_mw);
  const exports = stairs.map((row) => row.export_mw);
  const names = Object.keys(setpoint.units);
  const mw = (value) => `${amount(value, summary.capacity_mw)} MW`;
  const hasBand = setpoint.export_min_mw !== null || setpoint.export_max_mw !== null;

  function behind(plot) {
    if (!hasBand) return;
    const [left, right] = [setpoint.valid_from, setpoint.valid_until].map((time) =>
      plot.valToPos(Date.parse(time), "x", true),
    );
    const top = plot.valToPos(Math.min(setpoint.export_max_mw ?? Infinity, plot.scales.y.max), "y", true);
    const bottom = plot.valToPos(Math.max(setpoint.export_min_mw ?? -Infinity, plot.scales.y.min), "y", true);
    plot.ctx.fillStyle = colour("forecast-bar");
    plot.ctx.fillRect(left, top, right - left, Math.max(2, bottom - top));
  }

  function hint(time) {
    const row = plan.findLast((row) => row.ms <= time) ?? plan[0];
    return [
      moment(row.ms, summary.timezone),
      `Export ${mw(row.export_mw)}, wind ${mw(row.wind_mw)}`,
      ...names.map((name) => `${name} ${mw(row.units[name])}`),
      ...Object.entries(row.energy_mwh).map(([name, mwh]) => `${name} ends at ${amount(mwh, mwh)} MWh`),
    ];
  }

  const keys = legend(
    ["measured", "Export"],
    hasBand && ["export-band", "Band"],
    ["available", "Wind"],
    names.length > 0 && ["faulty", names.length > 1 ? "Units" : names[0]],
  );
  const values = [...units, ...wind, ...exports];
  const content = {
    data: [stairs.map((row) => row.ms), units, wind, exports],
    x: [stairs[0].ms, stairs.at(-1).ms],
    y: [Math.min(0, ...values), Math.max(summary.capacity_mw, ...values) * 1.02],
    zone: summary.timezone,
    behind,
    hint,
  };
  card.show([title, keys], content, [orders(detail), stores.map((store) => charge(store, setpoint.estimated))]);
}

function orders({ summary, setpoint }) {
  const mw = (value) => `${amount(value, summary.capacity_mw)} MW`;
  const hasExpired = summary.feed === "stale" || Date.parse(setpoint.valid_until) <= Date.parse(summary.last_time);
  const units = Object.entries(setpoint.units).map(([name, value]) => `${name} ${value > 0 ? "+" : ""}${mw(value)}`);
  const windLimit = setpoint.wind_limit_mw < summary.capacity_mw && `wind up to ${mw(setpoint.wind_limit_mw)}`;
  const reason = REASONS[setpoint.reason] ?? setpoint.reason;
  const missed = [...new Set(setpoint.shortfalls.map(({ limit }) => LIMITS[limit] ?? limit))];
  const cautions = [
    hasExpired && "This set-point no longer holds.",
    missed.length > 0 && `The plan cannot keep to the ${missed.join(" or the ")}.`,
    setpoint.mode === "reactive" && "A simple ramp limiter stands in for the solver.",
  ].filter(Boolean);
  const from = local(setpoint.valid_from, summary.timezone).clock;
  return html(
    "p",
    { class: "orders", title: setpoint.note || null },
    html("b", {}, [exportBand(setpoint, mw), windLimit, ...units].filter(Boolean).join(", "), ". "),
    `Valid from ${from} until ${moment(setpoint.valid_until, summary.timezone)}, set ${reason}. `,
    cautions.length > 0 && html("b", { class: "warning" }, cautions.join(" ")),
  );
}

function exportBand({ export_min_mw: min, export_max_mw: max }, mw) {
  if (min === null) return max === null ? "Export freely" : `Export at most ${mw(max)}`;
  if (max === null) return `Export at least ${mw(min)}`;
  return mw(min) === mw(max) ? `Hold export at ${mw(max)}` : `Export from ${mw(min)} to ${mw(max)}`;
}

function charge({ name, energy_mwh, capacity_mwh }, isEstimated) {
  const held = `${amount(energy_mwh, capacity_mwh)} of ${capacity_mwh.toLocaleString("en-GB")} MWh`;
  return html(
    "p",
    { class: "store" },
    html("span", {}, name),
    meter(energy_mwh / capacity_mwh),
    html("span", {}, held, isEstimated && ", estimated"),
  );
}
