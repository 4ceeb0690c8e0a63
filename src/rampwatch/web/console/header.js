// The header: what needs attention now, and whether the page can be trusted.

import { isNew } from "./actions.js";
import { byId, html, render, say, sign } from "./dom.js";
import { showWaitingNow } from "./past.js";
import { setAlarms } from "./sound.js";
import { count, plural, wallClock } from "./words.js";

// A worker's restart should not sound the alarm. A console that stays blind should.
const ALARM_AFTER_MS = 30_000;

let cutOffAt = null;

/** `open` are the incidents that are open now, even while the page shows the past. */
export function showTally(open) {
  const unshelved = open.filter((incident) => !incident.shelved_until);
  const fresh = open.filter(isNew);
  const ofSeverity = (severity) => {
    const found = unshelved.filter((incident) => incident.severity === severity).length;
    return found > 0 && html("b", { class: severity }, sign(severity), plural(found, `${severity} incident`));
  };
  render(
    byId("tally"),
    ofSeverity("critical"),
    ofSeverity("warning"),
    !open.length && html("span", {}, "No open incident"),
    open.length > unshelved.length && html("span", {}, `${count(open.length - unshelved.length)} shelved`),
  );
  document.title = fresh.length ? `(${fresh.length}) Rampwatch` : "Rampwatch";
  byId("tabs").lastElementChild.textContent = fresh.length ? `Incidents (${count(fresh.length)} new)` : "Incidents";
  byId("tabs").lastElementChild.className = unshelved[0]?.severity ?? "";
  showWaitingNow(fresh.length);
  setAlarms("incidents", fresh);
}

/** With a `problem`, the whole page is marked as out of date since `currentAt`. */
export function showLink(state, problem, currentAt) {
  say("link", state);
  document.body.classList.toggle("cut-off", Boolean(problem));
  const since = currentAt ? ` What you see is from ${wallClock(currentAt)} and may be out of date.` : "";
  say("banner", problem && problem + since);
  cutOffAt = problem ? (cutOffAt ?? Date.now()) : null;
}

function tick() {
  say("clock", wallClock(Date.now()));
  const isBlind = cutOffAt !== null && Date.now() - cutOffAt > ALARM_AFTER_MS;
  setAlarms("link", isBlind ? [{ id: "link", severity: "warning" }] : []);
}

setInterval(tick, 1000);
tick();
