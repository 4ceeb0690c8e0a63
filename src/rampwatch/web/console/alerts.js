// The alerts, and what an operator can do with them.

import { ask } from "./api.js";
import { byId, html, say, sign, syncRows } from "./dom.js";
import { siteLink } from "./fleet.js";
import { askForToken } from "./session.js";
import { capital, count, moment } from "./words.js";

const MAX_SHOWN = 100;
const SHELVINGS = { "30min": "30 min", "2h": "2 h", "8h": "8 h", "1d": "1 day" };
const FEED_FAULTS = {
  gap: "Gap in the feed",
  stale: "Stale feed",
  flatline: "Meter stuck",
  no_output: "No output",
  out_of_range: "Reading out of range",
  future: "Sender's clock ahead",
};

/** `onAction` is called once the monitor has taken an operator's action. */
export function showAlerts(firing, ended, zones, onAction) {
  const shelved = firing.filter((alert) => alert.shelved_until);
  const open = firing.filter((alert) => !alert.shelved_until);
  for (const [id, alerts] of Object.entries({ firing: open, shelved, ended })) {
    const items = alerts.slice(0, MAX_SHOWN).map((alert) => worded(alert, zones.get(alert.site)));
    syncRows(byId(id), items, (alert) => row(alert, onAction));
  }
  const hidden = open.length - MAX_SHOWN;
  const more = hidden > 0 && `${count(hidden)} more, none more urgent than these. Choose a site to see its own.`;
  say("firing-note", open.length ? more : "No alert needs attention.");
  say("shelved-title", shelved.length > 0 && `Shelved (${count(shelved.length)})`);
  byId("ended-title").hidden = !ended.length;
}

function worded(alert, zone) {
  const move = alert.direction === "up" ? "rise" : "fall";
  const titles = { rif: `Unusual ${move}`, ramp: `Large ${move}`, forecast: `${capital(move)} likely` };
  // The time of a `future` alert is the faulty stamp, which its message already gives.
  const when = alert.reason === "future" && alert.state === "firing" ? "" : moment(alert.time, zone);
  const mark = alert.shelved_until
    ? `Shelved until ${moment(alert.shelved_until, zone)}`
    : alert.acknowledged_at && `✓ Acknowledged ${moment(alert.acknowledged_at, zone)}`;
  return { ...alert, title: titles[alert.kind] ?? FEED_FAULTS[alert.reason] ?? "Feed fault", when, mark };
}

function row(alert, onAction) {
  const isFiring = alert.state === "firing";
  return html("li", { class: `${alert.severity} ${isFiring && !alert.mark ? "new" : ""}` },
    html("p", { class: "head" },
      sign(alert.severity),
      html("b", {}, alert.title),
      html("span", { class: "severity" }, capital(alert.severity)),
    ),
    html("p", { class: "where" },
      html("a", { href: siteLink(alert.site) }, alert.site),
      html("time", { datetime: alert.time }, alert.when),
    ),
    html("p", {}, alert.message),
    isFiring && html("div", { class: "actions" }, actions(alert, onAction)),
  );
}

function actions(alert, onAction) {
  const button = (label, action, body) =>
    html("button", { type: "button", click: () => act(alert, action, body).then(onAction) }, label);
  const mark = alert.mark && html("span", { class: "mark" }, alert.mark);
  if (alert.shelved_until) return [mark, button("Unshelve", "unshelve")];
  const { severity } = alert;
  const shelvings = Object.entries(SHELVINGS).map(([duration, label]) => button(label, "shelve", { duration, severity }));
  return [
    mark || button("Acknowledge", "acknowledge", { severity }),
    html("details", {}, html("summary", {}, "Shelve"), html("div", {}, shelvings)),
  ];
}

async function act(alert, action, body) {
  say("refusal", "");
  try {
    await ask(`alerts/${encodeURIComponent(alert.id)}/${action}`, { method: "POST", body });
  } catch (error) {
    if (error.status === 401 || error.status === 403) askForToken();
    say("refusal", `Could not ${action}: ${error.status ? error.message : "the monitor does not answer"}.`);
  }
}
