// The health of a site's feed and forecast, its reserve, and its planned outages.

import { byId, heading, html, render } from "./dom.js";
import { outageList } from "./outages.js";
import { DAY_MS, amount, count, feedState, hasFault, moment, percent } from "./words.js";

const ORIGINS = { mgmn: "MGMN", "mgmn-no-weather": "MGMN, no weather", persistence: "Persistence (fallback)" };

export function showFeed(detail) {
  const { summary, forecast, coverage, step_s, reserve_up_mw, reserve_down_mw } = detail;
  const isLate = forecast && Date.parse(summary.last_time) - Date.parse(forecast.issued_at) > 3 * step_s * 1000;
  const mw = (value) => amount(value, summary.capacity_mw);
  const facts = [
    ["Feed", feedState(summary.feed), hasFault(summary)],
    detail.power.length > 0 && ["Last 24 h", lastDay(detail)],
    detail.estimated_mw > 0 && ["Estimated", `${mw(detail.estimated_mw)} MW of the total`],
    ["Forecast", forecast ? (ORIGINS[forecast.origin] ?? forecast.origin) : "None"],
    forecast?.note && ["Why", forecast.note],
    isLate && ["Issued", `Late: ${moment(forecast.issued_at, summary.timezone)}`, true],
    coverage !== null && ["In 90 % band", percent(coverage)],
    reserve_up_mw !== null && ["Reserve", `↑ ${mw(reserve_up_mw)} ↓ ${mw(reserve_down_mw)} MW`],
  ];
  render(
    byId("feed"),
    html("header", {}, heading("Feed and reserve")),
    html(
      "dl",
      {},
      facts
        .filter(Boolean)
        .map(([name, value, isAbnormal]) => [
          html("dt", {}, name),
          html("dd", { class: isAbnormal && "warning" }, value),
        ]),
    ),
    outageList(detail),
  );
}

function lastDay({ power, step_s }) {
  const step = step_s * 1000;
  const end = Date.parse(power.at(-1).time);
  const from = Math.max(Date.parse(power[0].time), end - DAY_MS + step);
  const day = power.filter((row) => Date.parse(row.time) >= from);
  const due = Math.round((end - from) / step) + 1;
  const faulty = day.filter((row) => row.fault).length;
  const faults = [due > day.length && `${count(due - day.length)} missing`, faulty > 0 && `${count(faulty)} faulty`];
  return faults.filter(Boolean).join(", ") || `${count(day.length)} of ${count(due)} readings`;
}
