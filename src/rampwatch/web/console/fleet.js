// The list of sites, and the tally in the header.

import { byId, html, sign, syncRows } from "./dom.js";
import { FEED_STATES, amount, capital, count, movement, plural } from "./words.js";

export const siteLink = (name) => `#site=${encodeURIComponent(name)}`;

export function showFleet(sites, shownName) {
  const wanted = byId("search").value.trim().toLowerCase();
  const found = sites.filter((site) => site.site.toLowerCase().includes(wanted));
  syncRows(byId("sites"), found.map((site) => ({ ...site, isShown: site.site === shownName })), row);
  byId("no-sites").hidden = found.length > 0 || !wanted;
}

function row(site) {
  const isHealthy = site.feed === "ok";
  const fresh = site.unacknowledged ? `${site.unacknowledged} new` : "acknowledged";
  const alerts = site.severity && `${capital(site.severity)}, ${fresh}`;
  const state = [!isHealthy && FEED_STATES[site.feed], alerts].filter(Boolean).join(" · ") || "Normal";
  const share = Math.max(0, Math.min(1, site.power_mw / site.capacity_mw));
  const bar = html("span", {});
  bar.style.width = `${share * 100}%`;
  return html("li", { class: `${site.severity ?? ""} ${isHealthy ? "" : "faulty"}` },
    html("a", { href: siteLink(site.site), "aria-current": site.isShown && "true", title: site.site },
      sign(site.severity ?? (isHealthy || site.feed === "waiting" ? null : "warning")),
      html("b", { class: "name" }, site.site),
      html("span", { class: "power" }, amount(site.power_mw, site.capacity_mw), html("small", {}, " MW")),
      html("span", { class: "state" }, state),
      html("span", { class: "change" }, isHealthy && movement(site.change_mw, site.capacity_mw)),
      html("span", { class: "meter", "aria-hidden": "true" }, bar),
    ),
  );
}

export function showTally(sites) {
  const having = (test) => sites.filter(test).length;
  const [critical, warning] = ["critical", "warning"].map((severity) => having((site) => site.severity === severity));
  const [stale, waiting] = ["stale", "waiting"].map((feed) => having((site) => site.feed === feed));
  const parts = [
    html("span", {}, plural(sites.length, "site")),
    critical > 0 && html("b", { class: "critical" }, sign("critical"), `${count(critical)} critical`),
    warning > 0 && html("b", { class: "warning" }, sign("warning"), `${count(warning)} warning`),
    stale > 0 && html("b", { class: "warning" }, `${count(stale)} stale`),
    waiting > 0 && html("span", {}, `${count(waiting)} without readings`),
    !critical && !warning && having((site) => site.feed !== "ok") === 0 && html("span", {}, "all normal"),
  ];
  byId("tally").replaceChildren(...parts.filter(Boolean));
  const fresh = sites.reduce((sum, site) => sum + site.unacknowledged, 0);
  document.title = fresh ? `(${fresh}) Rampwatch` : "Rampwatch";
  byId("tabs").lastElementChild.textContent = fresh ? `Alerts (${count(fresh)} new)` : "Alerts";
}
