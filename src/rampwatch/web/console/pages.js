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
  const openNow = ask("incidents?state=firing");
  if (address === loadedPast) return showTally(await openNow);
  loadedPast = null;
  const [open, loaded] = await Promise.all([openNow, load(view, openNow).catch((error) => explained(view, error))]);
  showTally(open);
  if (address !== location.hash) return;
  // Everything is shown at once, so that no two parts of the page are of different readings.
  switchTo(loaded.id);
  loaded.show();
  if (view.at && loaded.id !== "missing") loadedPast = address;
}

/** Gives the page's `id`, and the function that shows it and the side panel. */
async function load(view, openNow) {
  const { at } = view;
  const summaries = ask(`sites?${query({ at })}`);
  const known = Promise.all([summaries, ask("groups"), ask(`alerts?${query({ state: "firing", at })}`)]);
  const loading = known.then((parts) => new Fleet(...parts));
  const [loadedFleet, open, ended, page] = await Promise.all([
    loading,
    at ? ask(`incidents?${query({ state: "firing", at })}`) : openNow,
    ask(`incidents?${query({ state: "resolved", limit: ENDED_SHOWN, at })}`),
    loadMain(view, loading).catch((error) => explained(view, error)),
  ]);
  fleet = loadedFleet;

  function show() {
    const name = view.site ?? fleet.root;
    showIncidents(fleet, open);
    showAlerts(fleet, name, open);
    showEnded(fleet, ended);
    showPast(fleet.byName.get(name) ?? fleet.largest);
    page.show();
  }

  return { id: page.id, show };
}

async function loadMain(view, loadingFleet) {
  if (view.incident) {
    const report = await loadReport(await loadingFleet, view.incident);
    return { id: "report", show: () => showReport(fleet, report) };
  }
  if ("log" in view) {
    const log = await loadLog();
    return { id: "log", show: () => showLog(fleet, log) };
  }
  // The fleet of the last load is enough to choose what to ask for, unless the choice depends on its alerts.
  const outline = fleet && (view.site || fleet.root) && pageId === "site" ? fleet : await loadingFleet;
  const name = view.site ?? outline.root;
  const summary = outline.byName.get(name) ?? outline.featured;
  // At least two days come anyway, which the card of the feed's health needs.
  const period = ["7d", "30d"].includes(periodOf(summary)) ? periodOf(summary) : null;
  const detail = await ask(`sites/${encodeURIComponent(name ?? summary.site)}?${query({ period, at: view.at })}`);
  return { id: "site", show: () => showSite(fleet, name, detail) };
}

/** A wrong address, or an archive that is down, gets a page that says so. Any other error is the whole console's. */
function explained(view, error) {
  const needsArchive = view.at || view.incident || view.period || "log" in view;
  if (![400, 404].includes(error.status) && !(error.status === 503 && needsArchive)) throw error;
  const note = emptyNote(`${capital(error.message)}. `, html("a", { href: "#" }, "Go to the live fleet"));
  return { id: "missing", show: () => render(byId("missing"), note) };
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
