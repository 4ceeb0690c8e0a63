// The log: the latest incidents, and who did what.

import { incidentLink, siteLink } from "./address.js";
import { ask, download } from "./api.js";
import { button, byId, emptyNote, heading, html, render, say, sign, table } from "./dom.js";
import { capital, count, fullMoment, incidentTitle } from "./words.js";

const MAX_ROWS = 100;

export const loadLog = () => Promise.all([ask(`incidents?limit=${MAX_ROWS}`), ask(`audit?limit=${MAX_ROWS}`)]);

export function showLog(fleet, [incidents, actions]) {
  const zone = fleet.largest.timezone;
  const incidentRow = (incident) => [
    fullMoment(incident.start, zone),
    html("a", { href: siteLink(incident.group) }, incident.group),
    html(
      "a",
      { href: incidentLink(incident.id), class: "with-sign" },
      sign(incident.severity),
      incidentTitle(incident),
    ),
    count(incident.alerts.length),
    incident.state === "firing" ? "Open" : fullMoment(incident.time, zone),
  ];
  const save = () =>
    download("audit.csv", "actions.csv").catch((error) => say("refusal", `Could not download: ${error.message}.`));
  render(
    byId("log"),
    html(
      "header",
      {},
      html("h2", {}, "Log"),
      html(
        "div",
        { class: "tools" },
        button("Actions as CSV", save),
        button("Print", () => print()),
      ),
    ),
    html(
      "section",
      {},
      heading("Who did what", "newest first"),
      actions.length ? actionsTable(actions, zone) : emptyNote("Nothing is logged yet."),
    ),
    html(
      "section",
      {},
      heading("Incidents", "open ones first"),
      incidents.length
        ? table(["Start", "Group", "Incident", "Alerts", "End"], incidents.map(incidentRow))
        : emptyNote("There has been none."),
    ),
  );
}

export function actionsTable(actions, zone) {
  const row = ({ time, who, action, subject, site, note, detail }) => [
    fullMoment(time, zone),
    who || "Unnamed",
    [capital(action.replaceAll("_", " ")), detail && html("small", {}, ` ${detail}`)],
    html("span", { title: subject }, site ?? subject),
    html("span", { class: "note" }, note),
  ];
  return table(["Time", "Who", "Action", "At", "Note"], actions.map(row));
}
