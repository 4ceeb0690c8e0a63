// Loads and shows whichever page the address names.

import { currentView, query, siteLink } from "./address.js";
import { ask } from "./api.js";
import { showAlerts, showEnded, showIncidents } from "./attention.js";
import { byId, emptyNote, html, render } from "./dom.js";
import { Fleet } from "./fleet.js";
import { showTally } from "./header.js";
import { loadLog, showLog } from "./log.js";
import { showFound } from "./members.js";
import { showPast } from "./past.js";
import { loadReport, showReport } from "./report.js";
import { periodOf, showSite } from "./site.js";
import { capital } from "./words.js";

const ENDED_SHOWN = 8;

let fleet = null;
let pageId = "site";
// The past does not change, so it is loaded once for each address.
let loadedPast = null;

export async function loadPage() {
  const address = location.hash;
  const view = currentView();
  const open = await ask("incidents?state=firing");
  showTally(open);
  if (address === loadedPast) return;
  loadedPast = null;
  try {
    const show = await load(view, open);
    if (address !== location.hash) return;
    show();
    if (view.at) loadedPast = address;
  } catch (error) {
    // A wrong address, or an archive that is down, leaves the live console working.
    const needsArchive = view.at || view.incident || view.period || "log" in view;
    if (![400, 404].includes(error.status) && !(error.status === 503 && needsArchive)) throw error;
    if (fleet) showIncidents(fleet, view.at ? [] : open);
    render(byId("missing"), emptyNote(`${capital(error.message)}. `, html("a", { href: "#" }, "Go to the live fleet")));
    switchTo("missing");
  }
}

/** Gives the function that shows what was loaded, so that the whole page changes at once. */
async function load(view, openNow) {
  const { at } = view;
  const [summaries, groups, firing, open, ended] = await Promise.all([
    ask(`sites?${query({ at })}`),
    ask("groups"),
    ask(`alerts?${query({ state: "firing", at })}`),
    at ? ask(`incidents?${query({ state: "firing", at })}`) : openNow,
    ask(`incidents?${query({ state: "resolved", limit: ENDED_SHOWN, at })}`),
  ]);
  fleet = new Fleet(summaries, groups);
  const name = view.site ?? fleet.root;
  const summary = fleet.byName.get(name) ?? fleet.featured;
  showIncidents(fleet, open);
  showAlerts(fleet, name, firing, open);
  showEnded(fleet, ended);
  showPast(name ? summary : fleet.largest);

  const page = (id, show) => () => {
    switchTo(id);
    show();
  };
  if (view.incident) {
    const report = await loadReport(fleet, view.incident);
    return page("report", () => showReport(fleet, report));
  }
  if ("log" in view) {
    const log = await loadLog();
    return page("log", () => showLog(fleet, log));
  }
  // At least two days come anyway, which the card of the feed's health needs.
  const period = ["7d", "30d"].includes(periodOf(summary)) ? periodOf(summary) : null;
  const detail = await ask(`sites/${encodeURIComponent(name ?? summary.site)}?${query({ period, at })}`);
  return page("site", () => showSite(fleet, name, detail, firing));
}

/** While something is typed in the search box, its results cover the page. */
function switchTo(id) {
  pageId = id;
  const text = byId("search").value.trim();
  const isSearching = Boolean(text && fleet);
  for (const page of byId("page").children) page.hidden = page.id !== (isSearching ? "found" : id);
  if (isSearching) showFound(fleet, text);
  byId("home").href = siteLink();
}

function showTab(name) {
  document.body.dataset.tab = name;
  for (const tab of byId("tabs").children) tab.setAttribute("aria-pressed", tab.value === name);
}

byId("search").addEventListener("input", () => {
  showTab("page");
  switchTo(pageId);
});
byId("search").addEventListener("keydown", ({ key }) => key === "Enter" && byId("found").querySelector("a")?.click());
byId("tabs").addEventListener("click", ({ target }) => target.value && showTab(target.value));
addEventListener("click", ({ target }) => {
  const link = target.closest("a[href^='#']");
  if (!link || link.closest(".choices")) return;
  byId("search").value = "";
  byId("page").scrollTop = 0;
  showTab("page");
  if (link.hash === location.hash) switchTo(pageId);
});
showTab("page");
