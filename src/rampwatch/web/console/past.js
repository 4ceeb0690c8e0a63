// The bar that takes the console to a past time and back.

import { changedLink, currentView, query } from "./address.js";
import { button, byId, render, say } from "./dom.js";
import { HOUR_MS, durationMs, inputTime, isoTime, local, parseInputTime, plural, span } from "./words.js";

// The summary of the site or group shown, whose clock and step the bar uses.
let shown = null;

export function goToTime(time, stepMs = 1000) {
  const { site, period } = currentView();
  location.hash = `#${query({ site, period, at: isoTime(Math.round(time / stepMs) * stepMs) })}`;
}

export function showPast(summary) {
  shown = summary;
  const at = Date.parse(currentView().at);
  if (!at) return;
  if (document.activeElement !== byId("past-time")) byId("past-time").value = inputTime(at, summary.timezone);
  say("past-zone", local(at, summary.timezone).timeZoneName);
  const jumps = [...new Set([durationMs(summary.step), HOUR_MS, 24 * HOUR_MS])].sort((a, b) => a - b);
  const jump = (ms) => () => goToTime(Date.parse(currentView().at) + ms);
  render(
    byId("past-steps"),
    [...jumps].reverse().map((ms) => button(`− ${span(ms)}`, jump(-ms))),
    jumps.map((ms) => button(`+ ${span(ms)}`, jump(ms))),
  );
}

/** So that nobody misses the present while looking at the past. */
export function showWaitingNow(incidents) {
  say("past-live", incidents > 0 && `Now: ${plural(incidents, "incident")} to acknowledge`);
}

function markPage() {
  const isPast = Boolean(currentView().at);
  byId("past").hidden = !isPast;
  document.body.classList.toggle("past", isPast);
}

byId("look-back").addEventListener(
  "click",
  () => shown && goToTime((Date.parse(shown.last_time) || Date.now()) - HOUR_MS),
);
byId("back-to-live").addEventListener("click", () => (location.hash = changedLink({ at: null })));
byId("past-time").addEventListener("change", ({ target }) => {
  // A year that is still being typed reads as 0002, then 0020.
  if (shown && target.value >= "1970") goToTime(Date.parse(parseInputTime(target.value, shown.timezone)));
});
addEventListener("hashchange", markPage);
markPage();
