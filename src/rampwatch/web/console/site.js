// The panel of one site.

import { chanceChart, planChart, powerChart } from "./charts.js";
import { byId, html, say, sign } from "./dom.js";
import { heatMap } from "./heatmap.js";
import { FEED_STATES, UNKNOWN, amount, arrow, capital, count, local, moment, movement, percent, span } from "./words.js";

const ORIGINS = { mgmn: "MGMN", "mgmn-no-weather": "MGMN, no weather", persistence: "Persistence (fallback)" };
const REASONS = {
  start: "at the start",
  ramp_alert: "for a ramp alert",
  forecast_alert: "for a forecast alert",
  drift: "because power left the plan",
  expiry: "because the last one expired",
};
const LIMITS = { ramp_limit: "ramp limit", load_balance: "load" };

const note = (text) => html("p", { class: "empty" }, text);

/** `firing` are the site's own alerts. */
export function showSite(detail, firing) {
  const { summary } = detail;
  byId("site").classList.toggle("stale", summary.feed === "stale");
  say("site-name", summary.site);
  const size = `${summary.capacity_mw.toLocaleString("en-GB")} MW`;
  say("site-facts", [capital(summary.kind), size, `every ${span(detail.step_s * 1000)}`, summary.timezone].join(" · "));
  say("site-warning", warning(detail));
  byId("figures").replaceChildren(...figures(detail, firing));
  byId("cards").classList.toggle("with-plan", detail.has_plant);
  byId("cards").replaceChildren(...(summary.last_time ? cards(detail) : [note("This site has sent no reading yet.")]));
}

function warning({ summary, stale_after_s }) {
  if (summary.feed === "ok" || summary.feed === "waiting") return "";
  if (summary.feed !== "stale") return `${FEED_STATES[summary.feed]}: the newest reading is faulty.`;
  const shown = summary.last_time ? ` What you see is from ${moment(summary.last_time, summary.timezone)}.` : "";
  return `Stale: nothing has arrived for over ${span(stale_after_s * 1000)}.${shown}`;
}

function figures(detail, firing) {
  const { summary, forecast } = detail;
  const mw = (value) => amount(value, summary.capacity_mw);
  const figure = (label, value, unit, remark, severity) =>
    html("div", { class: severity },
      html("h3", {}, label),
      html("p", { class: "value" }, value, value !== UNKNOWN && html("small", {}, ` ${unit}`)),
      html("p", { class: "remark" }, severity && sign(severity), remark),
    );
  const severityOf = (kind) => firing.find((alert) => alert.kind === kind && !alert.shelved_until)?.severity;
  const { power_mw, change_mw, rif, prob_up, prob_down } = summary;
  const [chance, side] = prob_down > prob_up ? [prob_down, -1] : [prob_up, 1];
  const threshold = side > 0 ? detail.threshold_up_mw : detail.threshold_down_mw;
  const horizon = forecast?.leads.length * detail.step_s * 1000;
  return [
    figure(summary.kind.endsWith("load") ? "Load" : "Power", mw(power_mw), "MW",
      summary.last_time && `at ${moment(summary.last_time, summary.timezone)}`),
    figure("Last step", movement(change_mw, summary.capacity_mw), "MW",
      severityOf("ramp") ? "ramp alert firing" : `in ${span(detail.step_s * 1000)}`, severityOf("ramp")),
    figure("RIF", rif?.toFixed(2) ?? UNKNOWN, "",
      severityOf("rif") ? "RIF alert firing" : "above 1 is a record", severityOf("rif")),
    figure("Ramp chance", chance === null ? UNKNOWN : arrow(side) + Math.min(99, Math.round(chance * 100)), "%",
      chance === null ? "no forecast" : `of ${mw(threshold)} MW in ${span(horizon)}`,
      chance >= detail.forecast_probability && "warning"),
  ];
}

function cards(detail) {
  const { summary, forecast } = detail;
  const zone = local(summary.last_time, summary.timezone).timeZoneName;
  const card = (name, title, unit, [keys, ...body]) =>
    html("article", { class: name }, html("header", {}, html("h3", {}, title, html("small", {}, unit)), keys), body);
  const hasLeadsAhead = forecast && Date.parse(forecast.leads.at(-1).time) > Date.parse(summary.last_time);
  const hasRif = detail.heat_map.cells.some((cell) => cell.rif !== null);
  const noRif = "RIF needs 30 earlier ramps at each time of day. A history file gives it from the first reading.";
  const plan = detail.setpoint ? [...planChart(detail), orders(detail)] : [null, note("No set-point yet.")];
  return [
    card("power", "Power and forecast", `MW · ${zone}`, powerChart(detail)),
    card("chance", "Ramp probability", zone, hasLeadsAhead ? chanceChart(detail) : [null, note("No current forecast.")]),
    detail.has_plant && card("plan", "Plan", `MW · ${zone}`, plan),
    card("heat", "RIF by time of day", zone, hasRif ? heatMap(detail) : [null, note(noRif)]),
    card("feed", "Feed health", "", [null, health(detail)]),
  ].filter(Boolean);
}

function orders({ summary, setpoint, stores }) {
  const mw = (value) => `${amount(value, summary.capacity_mw)} MW`;
  const until = moment(setpoint.valid_until, summary.timezone);
  const hasExpired = summary.feed === "stale" || Date.parse(setpoint.valid_until) <= Date.parse(summary.last_time);
  const units = Object.entries(setpoint.units).map(([name, value]) => `, ${name} ${value > 0 ? "+" : ""}${mw(value)}`);
  const missed = [...new Set(setpoint.shortfalls.map(({ limit }) => LIMITS[limit] ?? limit))];
  const cautions = [
    hasExpired && "This set-point no longer holds.",
    missed.length > 0 && `The plan cannot keep to the ${missed.join(" or the ")}.`,
    setpoint.mode === "reactive" && "The solver failed, so a simple ramp limiter gave this set-point.",
  ].filter(Boolean);
  return [
    html("p", { class: "orders", title: setpoint.note || null },
      html("b", {}, `Wind up to ${mw(setpoint.wind_limit_mw)}`, units),
      ` until ${until}, set ${REASONS[setpoint.reason] ?? ""}. `,
      cautions.length > 0 && html("b", { class: "warning" }, cautions.join(" ")),
    ),
    stores.map((store) => charge(store, setpoint.estimated)),
  ];
}

function charge({ name, energy_mwh, capacity_mwh }, isEstimated) {
  const bar = html("span", {});
  bar.style.width = `${(energy_mwh / capacity_mwh) * 100}%`;
  const held = `${amount(energy_mwh, capacity_mwh)} of ${capacity_mwh.toLocaleString("en-GB")} MWh`;
  return html("p", { class: "store" },
    html("span", {}, name),
    html("span", { class: "meter", "aria-hidden": "true" }, bar),
    html("span", {}, held, isEstimated && ", estimated"),
  );
}

function health({ summary, power, forecast, coverage, step_s, reserve_up_mw, reserve_down_mw }) {
  const now = Date.parse(summary.last_time);
  const first = Date.parse(power[0]?.time ?? summary.last_time);
  const from = Math.max(first, now - (86400 - step_s) * 1000);
  const day = power.filter((row) => Date.parse(row.time) >= from);
  const due = (now - from) / 1000 / step_s + 1;
  const faulty = day.filter((row) => row.fault).length;
  const troubles = [due > day.length && `${count(due - day.length)} missing`, faulty > 0 && `${count(faulty)} faulty`];
  const isLate = forecast && now - Date.parse(forecast.issued_at) > 2 * step_s * 1000;
  const mw = (value) => amount(value, summary.capacity_mw);
  const facts = [
    ["Feed", FEED_STATES[summary.feed], summary.feed !== "ok"],
    ["Newest", moment(now, summary.timezone)],
    ["Last 24 h", troubles.filter(Boolean).join(", ") || `${count(day.length)} of ${count(due)} readings`],
    ["Forecast", forecast ? (ORIGINS[forecast.origin] ?? forecast.origin) : "None"],
    isLate && ["Issued", `Behind: ${moment(forecast.issued_at, summary.timezone)}`, true],
    coverage !== null && ["In 90 % band", percent(coverage)],
    reserve_up_mw !== null && ["Reserve", `↑ ${mw(reserve_up_mw)} ↓ ${mw(reserve_down_mw)} MW`],
  ];
  return html("dl", {},
    facts.filter(Boolean).map(([name, value, isAbnormal]) => [
      html("dt", {}, name),
      html("dd", { class: isAbnormal && "warning" }, value),
    ]),
  );
}
