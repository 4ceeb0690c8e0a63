// Keeps the page true to the monitor: the event stream says when something has changed, and the API says what.

import { showAlerts } from "./alerts.js";
import { ask, listen } from "./api.js";
import { byId, say } from "./dom.js";
import { showFleet, showTally } from "./fleet.js";
import { checkSession, isSignedOut } from "./session.js";
import { showSite } from "./site.js";
import { capital, wallClock } from "./words.js";

const ENDED_SHOWN = 20;
const PAUSE_MS = 300;

let sites = [];
// The fleet's version as the monitor last told it, and as the page shows it.
let toldVersion = null;
let shownVersion = null;
let shownSite = "";
let currentAt = null;
let isRefreshing = false;
let isDue = false;
let hasFailed = false;

const chosenName = () => new URLSearchParams(location.hash.slice(1)).get("site");
const shownName = () => (sites.find((site) => site.site === chosenName()) ?? sites[0])?.site;

async function load() {
  const version = toldVersion;
  sites = await ask("sites");
  const name = shownName();
  const onlyHere = byId("this-site").checked;
  const [firing, ended, detail] = await Promise.all([
    ask("alerts?state=firing"),
    ask(`alerts?${new URLSearchParams({ state: "resolved", limit: ENDED_SHOWN, ...(onlyHere && { site: name }) })}`),
    ask(`sites/${encodeURIComponent(name)}`),
  ]);
  const here = firing.filter((alert) => alert.site === name);
  showTally(sites);
  showFleet(sites, name);
  showAlerts(onlyHere ? here : firing, ended, new Map(sites.map((site) => [site.site, site.timezone])), refresh);
  // With the date, since times are worded by whether they are today's.
  const source = JSON.stringify([detail, here, new Date().toDateString()]);
  if (source !== shownSite) showSite(detail, here);
  byId("following").hidden = name === chosenName() || sites.length === 1;
  byId("follow").hidden = name !== chosenName() || sites.length === 1;
  shownSite = source;
  shownVersion = version;
  currentAt = Date.now();
}

/** One load at a time, however many events ask for one. */
async function refresh() {
  isDue = true;
  if (isRefreshing) return;
  isRefreshing = true;
  while (isDue) {
    isDue = false;
    try {
      await load();
      hasFailed = false;
    } catch (error) {
      hasFailed = true;
      if (error.status !== 401) showLink("No data", error.status ? `${capital(error.message)}.` : "No answer from the monitor.");
    }
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
  }
  isRefreshing = false;
}

/** With `trouble`, the whole page is marked as out of date. */
function showLink(state, trouble) {
  say("link", state);
  document.body.classList.toggle("cut-off", Boolean(trouble));
  const since = currentAt ? ` What you see is from ${wallClock(currentAt)} and may be out of date.` : "";
  say("banner", trouble && trouble + since);
}

function onPulse({ problems, version }) {
  toldVersion = version;
  if (version && (hasFailed || version !== shownVersion)) refresh();
  if (problems.length) return showLink("Not ready", `The monitor is not ready: ${problems.join("; ")}.`);
  if (!version) return showLink("No data", "The monitor cannot read its store.");
  if (hasFailed || !sites.length) return;
  if (version === shownVersion) currentAt = Date.now();
  showLink("Live");
}

async function onLoss() {
  if (sites.length) showLink("Disconnected", "Connection lost; trying again.");
  try {
    await checkSession();
    if (isSignedOut()) showLink("Signed out", "Sign in to see the fleet.");
    else if (!sites.length) refresh();
  } catch {
    showLink("Disconnected", "Connection lost; trying again.");
  }
}

function showTab(name) {
  document.body.dataset.tab = name;
  for (const tab of byId("tabs").children) tab.setAttribute("aria-pressed", tab.value === name);
}

function tick() {
  say("clock", wallClock(Date.now()));
}

addEventListener("hashchange", refresh);
addEventListener("click", ({ target }) => target.closest("a[href^='#site=']") && showTab("site"));
byId("tabs").addEventListener("click", ({ target }) => target.value && showTab(target.value));
byId("search").addEventListener("input", () => showFleet(sites, shownName()));
byId("this-site").addEventListener("change", refresh);
setInterval(tick, 1000);

tick();
showTab(chosenName() ? "site" : "fleet");
checkSession().then(() => isSignedOut() || refresh(), onLoss);
listen({ onPulse, onAlert: refresh, onLoss });
