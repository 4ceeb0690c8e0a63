// The side panel. Every open incident is always in it, whatever the page; the alerts are those of the page.

import { actionButtons, actionTaken, isNew } from "./actions.js";
import { currentView, incidentLink, siteLink } from "./address.js";
import { byId, emptyNote, html, render, sign } from "./dom.js";
import { alertTitle, capital, count, incidentTitle, moment, plural } from "./words.js";

const MAX_SHOWN = 50;
// On a group's page the tiles show them too, and a long list would only draw the eye from the incidents.
const MAX_OTHER_ALERTS = 10;

const title = (text, remark) => html("h2", {}, text, remark && html("small", {}, remark));
const classesOf = (item) =>
  [item.severity, isNew(item) && "new", item.shelved_until && "shelved"].filter(Boolean).join(" ");
const more = (items, shown = MAX_SHOWN) =>
  items.length > shown && emptyNote(`${count(items.length - shown)} more, none more urgent than these.`);

export function showIncidents(fleet, open) {
  render(
    byId("incidents"),
    title("Incidents", open.length > 0 && `${count(open.length)} open`),
    html(
      "ol",
      {},
      open.slice(0, MAX_SHOWN).map((incident) => incidentRow(incident, fleet.zoneOf(incident.group))),
    ),
    open.length ? more(open) : emptyNote("No open incident."),
  );
}

function incidentRow(incident, zone) {
  const text = incidentTitle(incident);
  // The archive has an incident only as it was published.
  const asOf = currentView().at && `As of ${moment(incident.time, zone)} · `;
  const alerts = incident.alerts.length ? `${plural(incident.alerts.length, "alert")} · ` : "";
  return html(
    "li",
    { "data-key": incident.id, class: classesOf(incident) },
    html(
      "p",
      { class: "head" },
      sign(incident.severity),
      html("b", {}, text),
      html("span", { class: "severity" }, capital(incident.severity)),
    ),
    html(
      "p",
      { class: "where" },
      html("a", { href: siteLink(incident.group) }, incident.group),
      html("time", { datetime: incident.start }, `since ${moment(incident.start, zone)}`),
    ),
    html("p", {}, incident.message),
    html("p", { class: "more" }, asOf, alerts, html("a", { href: incidentLink(incident.id) }, "Report")),
    actionTaken(incident, zone),
    actionButtons("incidents", incident, `${text} at ${incident.group}`),
  );
}

/** A site's page lists all its alerts. A group's lists only those that no open incident already stands for. */
export function showAlerts(fleet, name, incidents) {
  const isSite = fleet.byName.get(name)?.is_group === false;
  const names = name && new Set(fleet.namesUnder(name));
  const attached = new Set(isSite ? [] : incidents.flatMap((incident) => incident.alerts));
  const listed = fleet.firing.filter((alert) => (!names || names.has(alert.site)) && !attached.has(alert.id));
  const shown = isSite ? MAX_SHOWN : MAX_OTHER_ALERTS;
  const row = isSite ? fullAlertRow : shortAlertRow;
  render(
    byId("alerts"),
    isSite
      ? title("Alerts", name)
      : title("Other alerts", listed.length > 0 && `${count(listed.length)} in no incident`),
    html(
      "ol",
      {},
      listed.slice(0, shown).map((alert) => row(alert, fleet.zoneOf(alert.site))),
    ),
    listed.length ? more(listed, shown) : emptyNote("None."),
  );
}

function fullAlertRow(alert, zone) {
  // The time of a `future` alert is the faulty stamp, which its message already gives.
  const when = alert.reason === "future" ? "" : moment(alert.time, zone);
  return html(
    "li",
    { "data-key": alert.id, class: classesOf(alert) },
    html(
      "p",
      { class: "head" },
      sign(alert.severity),
      html("b", {}, alertTitle(alert)),
      html("time", { datetime: alert.time }, when),
    ),
    html("p", {}, alert.message),
    actionTaken(alert, zone),
    actionButtons("alerts", alert, `${alertTitle(alert)} at ${alert.site}`),
  );
}

const shortRow = (item, href, name, remark) =>
  html(
    "li",
    { "data-key": item.id, class: `short ${classesOf(item)}` },
    html("a", { href, title: item.message }, sign(item.severity), html("b", {}, name), html("span", {}, remark)),
  );

const shortAlertRow = (alert) => shortRow(alert, siteLink(alert.site), alert.site, alertTitle(alert));

export function showEnded(fleet, incidents) {
  const row = (incident) => {
    const name = fleet.root ? incidentTitle(incident) : `${incident.group}: ${incidentTitle(incident)}`;
    return shortRow(incident, incidentLink(incident.id), name, moment(incident.time, fleet.zoneOf(incident.group)));
  };
  render(byId("ended"), incidents.length > 0 && [title("Ended incidents"), html("ol", {}, incidents.map(row))]);
}
