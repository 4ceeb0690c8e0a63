// Keeps the page true to the monitor: the event stream says when something has changed, and the API says what.

import { listen } from "./api.js";
import { say } from "./dom.js";
import { showLink } from "./header.js";
import { loadPage } from "./pages.js";
import { checkSession, isSignedOut } from "./session.js";
import { capital } from "./words.js";

const PAUSE_MS = 300;
const LOST = "Connection lost; trying again.";

// The fleet's version as the monitor last told it, and as the page shows it.
let toldVersion = null;
let shownVersion = null;
// When the page was last known to be up to date.
let currentAt = null;
let isRefreshing = false;
let isDue = false;
let hasFailed = false;

/** One load at a time, however many events ask for one. */
async function refresh() {
  isDue = true;
  if (isRefreshing) return;
  isRefreshing = true;
  while (isDue) {
    isDue = false;
    const version = toldVersion;
    try {
      await loadPage();
      shownVersion = version;
      currentAt = Date.now();
      hasFailed = false;
    } catch (error) {
      hasFailed = true;
      if (error.status === undefined) reportError(error);
      if (error.status !== 401) showLink("No data", `${capital(error.message)}.`, currentAt);
    }
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
  }
  isRefreshing = false;
}

function onPulse({ problems, warnings, version }) {
  toldVersion = version;
  say("notice", warnings.map(capital).join(" · "));
  if (version && (hasFailed || version !== shownVersion)) refresh();
  if (problems.length) return showLink("Not ready", `The monitor is not ready: ${problems.join("; ")}.`, currentAt);
  if (!version) return showLink("No data", "The monitor cannot read its store.", currentAt);
  if (hasFailed || !currentAt) return;
  if (version === shownVersion) currentAt = Date.now();
  showLink("Live");
}

async function onLoss() {
  if (currentAt) showLink("Disconnected", LOST, currentAt);
  try {
    await checkSession();
    if (isSignedOut()) showLink("Signed out", "Sign in to see the fleet.", currentAt);
    else if (!currentAt) refresh();
  } catch {
    showLink("Disconnected", LOST, currentAt);
  }
}

addEventListener("hashchange", refresh);
addEventListener("acted", refresh);
checkSession().then(() => isSignedOut() || refresh(), onLoss);
listen({ onPulse, onIncident: refresh, onLoss });
