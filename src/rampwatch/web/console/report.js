// An incident's own page, to read or to print for the next shift.

import { query, siteLink } from "./address.js";
import { ask } from "./api.js";
import { button, byId, emptyNote, heading, html, render, sign, table } from "./dom.js";
import { figure } from "./figures.js";
import { actionsTable } from "./log.js";
import { contributionBars } from "./members.js";
import { powerCard, powerContent } from "./power_chart.js";
import {
  DAY_MS,
  HOUR_MS,
  alertTitle,
  capital,
  count,
  fullMoment,
  incidentTitle,
  isoTime,
  movement,
  plural,
  span,
} from "./words.js";

const BEFORE_MS = 3 * HOUR_MS;
const AFTER_MS = HOUR_MS;
const MAX_CONTRIBUTORS = 10;

const power = powerCard(byId("report-power"));

/** The incident, and its group's power from some hours before it until after its end. */
export async function loadReport(fleet, id) {
  const report = await ask(`incidents/${encodeURIComponent(id)}`);
  const { group, state, start, time } = report.incident;
  const newest = Date.parse(fleet.byName.get(group)?.last_time);
  if (!newest) return report;
  const end = state === "firing" ? newest : Math.min(newest, Date.parse(time) + AFTER_MS);
  const from = Math.max(Math.min(Date.parse(start), end) - BEFORE_MS, end - 30 * DAY_MS);
  const wanted = { period: `${Math.ceil((end - from) / 1000)}s`, at: end < newest ? isoTime(end) : null };
  // The report is worth having without its chart, as when the archive is down.
  const detail = await ask(`sites/${encodeURIComponent(group)}?${query(wanted)}`).catch(() => null);
  return { ...report, detail, from, end };
}

export function showReport(fleet, { incident, records, alerts, actions, detail, from, end }) {
  const zone = fleet.zoneOf(incident.group);
  const isOpen = incident.state === "firing";
  const title = incidentTitle(incident);
  const until = Math.max(Date.parse(incident.time), isOpen && end ? end : 0);
  const lasted = until - Date.parse(incident.start);
  const alertedSites = new Set(alerts.map((alert) => alert.site).filter((name) => !fleet.groups.has(name)));
  const opened = records[0]?.time ?? incident.time;
  render(
    byId("report-head"),
    html(
      "header",
      {},
      html("h2", {}, sign(incident.severity), `${title} at ${incident.group}`),
      html(
        "div",
        { class: "tools" },
        html("a", { class: "button", href: `#${query({ site: incident.group, at: opened })}` }, "Console as it opened"),
        button("Print", () => print()),
      ),
    ),
    html("p", { class: "lead" }, incident.message),
    html(
      "div",
      { class: "figures" },
      figure("State", isOpen ? "Open" : "Ended", "", `${capital(incident.severity)} ${incident.kind} incident`),
      figure(isOpen ? "So far" : "Lasted", span(Math.max(0, lasted)), "", `from ${fullMoment(incident.start, zone)}`),
      figure("Alerts", count(alerts.length), "", `at ${plural(alertedSites.size, "site")}`),
    ),
  );

  if (detail?.summary.last_time) {
    const [keys, content] = powerContent(
      isOpen ? detail : { ...detail, forecast: null },
      [{ ...incident, title }],
      from,
      end,
    );
    power.show([heading(`Power of ${incident.group}`, `MW · ${zone}`), keys], content);
  } else {
    power.showNote(heading(`Power of ${incident.group}`), "Its readings cannot be shown.");
  }

  const section = (name, remark, content) => html("section", {}, heading(name, remark), content);
  const bars = contributionBars(
    Object.entries(incident.contributions_mw ?? {}),
    MAX_CONTRIBUTORS,
    incident.kind === "data",
  );
  const stage = ({ state, severity }, at) =>
    state === "resolved"
      ? "Ended"
      : html("span", { class: "with-sign" }, sign(severity), `${at ? "Turned" : "Opened as"} ${severity}`);
  const alertRow = (alert) => [
    fullMoment(alert.start, zone),
    html("a", { href: siteLink(alert.site) }, alert.site),
    html("span", { class: "with-sign" }, sign(alert.severity), alertTitle(alert)),
    alert.change_mw ? `${movement(alert.change_mw, 10 * Math.abs(alert.change_mw))} MW` : "",
    alert.state === "firing" ? "Still firing" : fullMoment(alert.time, zone),
  ];
  render(
    byId("report-body"),
    section(
      "How it went",
      "",
      table(
        ["Time", "", "Message"],
        records.map((record, at) => [fullMoment(record.time, zone), stage(record, at), record.message]),
      ),
    ),
    section("What operators did", "", actions.length ? actionsTable(actions, zone) : emptyNote("Nothing is logged.")),
    fleet.groups.has(incident.group) &&
      (bars
        ? section(incident.kind === "data" ? "Capacity without data" : "Who contributed most", "MW", bars)
        : section("Sites", "", html("p", {}, incident.sites.join(", ")))),
    alerts.length > 0 &&
      section("Alerts", "", table(["Start", "Site", "Alert", "Change", "End"], alerts.map(alertRow))),
    html("p", { class: "taken" }, `Incident ${incident.id}, as of ${fullMoment(Date.now(), zone)}.`),
  );
}
