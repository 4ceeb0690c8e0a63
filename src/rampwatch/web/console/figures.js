// The row of large figures at the top of a page.

import { byId, html, render, sign } from "./dom.js";
import { UNKNOWN, amount, arrow, count, duration, hasFault, moment, movement, percent, span } from "./words.js";

export const figure = (label, value, unit, remark, severity) =>
  html(
    "div",
    { class: severity || null },
    html("h3", {}, label),
    html("p", { class: "value" }, value, value !== UNKNOWN && html("small", {}, ` ${unit}`)),
    html("p", { class: "remark" }, sign(severity), html("span", {}, remark)),
  );

const isLoad = (summary) => summary.kind.endsWith("load");

/** `firing` are the site's or group's own alerts that are not shelved. */
export function showFigures(detail, firing, sites) {
  const { summary, forecast } = detail;
  const { capacity_mw, power_mw, rif } = summary;
  const mw = (value) => amount(value, capacity_mw);
  const severityOf = (kind) => firing.find((alert) => alert.kind === kind)?.severity;
  const { chance, side } = likelierRamp(summary);
  const threshold_mw = side > 0 ? detail.threshold_up_mw : detail.threshold_down_mw;
  const horizon = forecast?.leads.length * detail.step_s * 1000;
  const powerLabel =
    { load: "Load", "net-load": "Net load" }[summary.kind] ?? (summary.is_group ? "Total power" : "Power");
  render(
    byId("figures"),
    figure(powerLabel, mw(power_mw), "MW", summary.last_time && moment(summary.last_time, summary.timezone)),
    figure(
      `Change in ${duration(summary.window)}`,
      movement(summary.window_change_mw, capacity_mw),
      "MW",
      summary.change_mw !== null && summary.step !== summary.window
        ? `${movement(summary.change_mw, capacity_mw)} in ${duration(summary.step)}`
        : `over ${mw(summary.window_change_mw > 0 ? detail.threshold_up_mw : detail.threshold_down_mw)} MW is a ramp`,
      severityOf("ramp"),
    ),
    figure(
      "Ramp chance",
      chanceText(chance, side),
      "%",
      chance === null ? "no forecast" : `of ${mw(threshold_mw)} MW within ${span(horizon)}`,
      chance >= detail.forecast_probability && (severityOf("forecast") ?? "warning"),
    ),
    figure("Ramp intensity (RIF)", rif?.toFixed(2) ?? UNKNOWN, "", "above 1 is a record", severityOf("rif")),
    summary.is_group && reporting(sites, summary.coverage, severityOf("data")),
  );
}

/** For a fleet that no one group holds. Its total has no forecast, so the chance is the highest of any part. */
export function showTotals(fleet) {
  const sum = (sites, field) => sites.reduce((total, site) => total + (site[field] ?? 0), 0);
  const totals = (label, sites) => {
    const healthy = sites.filter((site) => !hasFault(site) && site.power_mw !== null);
    const capacity_mw = sum(sites, "capacity_mw");
    const total = (field) => (healthy.length ? sum(healthy, field) : null);
    return [
      figure(`Total ${label}`, amount(total("power_mw"), capacity_mw), "MW", `of ${count(capacity_mw)} MW`),
      figure(`Change in ${label}`, movement(total("window_change_mw"), capacity_mw), "MW", "over each site's window"),
    ];
  };
  const generation = fleet.sites.filter((site) => !isLoad(site));
  const loads = fleet.sites.filter(isLoad);
  const likeliest = fleet.outermost.map(likelierRamp).reduce((a, b) => (b.chance > a.chance ? b : a));
  render(
    byId("figures"),
    generation.length > 0 && totals("power", generation),
    loads.length > 0 && totals("load", loads).slice(0, generation.length ? 1 : 2),
    figure(
      "Highest ramp chance",
      chanceText(likeliest.chance, likeliest.side),
      "%",
      likeliest.chance === null ? "no forecast" : `at ${likeliest.site}`,
    ),
    reporting(fleet.sites),
  );
}

function reporting(sites, coverage, severity) {
  const healthy = sites.filter((site) => site.feed === "ok");
  const capacity = (some) => some.reduce((total, site) => total + site.capacity_mw, 0);
  const share = coverage ?? capacity(healthy) / capacity(sites);
  return figure(
    "Sites reporting",
    count(healthy.length),
    `of ${count(sites.length)}`,
    `${percent(share)} of capacity`,
    severity,
  );
}

const likelierRamp = ({ site, prob_up, prob_down }) =>
  prob_down > prob_up ? { site, chance: prob_down, side: -1 } : { site, chance: prob_up, side: 1 };

const chanceText = (chance, side) => (chance === null ? UNKNOWN : arrow(side) + Math.min(99, Math.round(chance * 100)));
