// The page of a site, of a group, or of a whole fleet that no one group holds.

import { changedLink, currentView, siteLink } from "./address.js";
import { showChance } from "./chance_chart.js";
import { button, byId, heading, html, render, say } from "./dom.js";
import { askForDownload } from "./download.js";
import { showFeed } from "./feed.js";
import { showFigures, showTotals } from "./figures.js";
import { showHeatMap } from "./heatmap.js";
import { showContributors, showMembers } from "./members.js";
import { askForOutage } from "./outages.js";
import { goToTime } from "./past.js";
import { showPlan } from "./plan.js";
import { powerCard, powerContent } from "./power_chart.js";
import { capital, duration, durationMs, feedState, hasFault, local, moment, plural, span } from "./words.js";

const PERIODS = ["3h", "12h", "2d", "7d", "30d"];
const CROWDED_ABOVE = 20;

const power = powerCard(byId("power"));

/** The period in the address, or else the shortest that holds 48 steps. */
export function periodOf(summary) {
  const { period } = currentView();
  if (PERIODS.includes(period)) return period;
  return PERIODS.slice(1).find((period) => durationMs(period) >= 48 * durationMs(summary.step)) ?? PERIODS.at(-1);
}

/** `name` is null for a fleet that no one group holds. `detail` is then that of its featured part. */
export function showSite(fleet, name, detail) {
  const { summary } = detail;
  const hasMembers = !name || summary.is_group;
  const hasPlan = detail.has_plant && Boolean(name);
  byId("site").classList.toggle("stale", Boolean(name) && summary.feed === "stale");
  byId("site").classList.toggle(
    "crowded",
    Boolean(name) && summary.is_group && fleet.sitesOf(name).length > CROWDED_ABOVE,
  );
  byId("cards").className = hasMembers ? "of-group" : hasPlan ? "of-plant" : "of-site";
  const shown = { members: hasMembers, contributors: hasMembers, plan: hasPlan, heat: name, feed: name };
  for (const [id, isShown] of Object.entries(shown)) byId(id).hidden = !isShown;

  showHeader(fleet, name, detail);
  if (name) showFigures(detail, fleet.firingBySite.get(name) ?? [], fleet.sitesOf(name));
  else showTotals(fleet);
  if (hasMembers) {
    showMembers(fleet, name);
    showContributors(fleet, name, name && detail.contributions_mw);
  }
  showPower(
    detail,
    name
      ? "Power and forecast"
      : [summary.severity ? "Worst now: " : "Largest: ", html("a", { href: siteLink(summary.site) }, summary.site)],
  );
  showChance(detail);
  if (hasPlan) showPlan(detail);
  if (name) {
    showHeatMap(detail);
    showFeed(detail);
  }
}

function showHeader(fleet, name, detail) {
  const { summary } = detail;
  const above = fleet.pathTo(name).map((group) => html("a", { href: siteLink(group) }, group));
  render(byId("path"), name && !fleet.root && html("a", { href: siteLink() }, "All sites"), above);
  say("site-name", name ?? "All sites");
  const kind = summary.is_group ? `Group of ${plural(fleet.sitesOf(name).length, "site")}` : capital(summary.kind);
  const facts = [
    kind,
    `${summary.capacity_mw.toLocaleString("en-GB", { maximumFractionDigits: 1 })} MW`,
    `every ${duration(summary.step)}`,
    summary.timezone,
  ];
  render(byId("site-facts"), name && facts.join(" · "));
  say("site-warning", name && warning(detail));
  render(
    byId("site-tools"),
    name && !summary.is_group && !currentView().at && button("Plan an outage", () => askForOutage(summary)),
    name && button("Download CSV", () => askForDownload(summary, durationMs(periodOf(summary)))),
  );
}

function warning({ summary, stale_after_s }) {
  if (!hasFault(summary)) return "";
  if (summary.feed === "low_coverage") return "Too few of this group's sites are reporting, so its ramps are unknown.";
  if (summary.feed !== "stale") return `${feedState(summary.feed)}: the newest reading is faulty.`;
  const shown = summary.last_time ? ` What you see is from ${moment(summary.last_time, summary.timezone)}.` : "";
  return `Stale: nothing has arrived for over ${span(stale_after_s * 1000)}.${shown}`;
}

function showPower(detail, title) {
  const { summary } = detail;
  const { at } = currentView();
  if (!summary.last_time)
    return power.showNote(heading(title), at ? "No reading is stored for that day." : "No reading has arrived yet.");
  const now = Date.parse(summary.last_time);
  const period = periodOf(summary);
  const [keys, content] = powerContent(detail, detail.alerts, now - durationMs(period), now);
  const periods = html(
    "nav",
    { class: "choices", "aria-label": "Time range" },
    PERIODS.map((choice) =>
      html(
        "a",
        { href: changedLink({ period: choice }), "aria-current": choice === period && "true" },
        duration(choice),
      ),
    ),
  );
  const onPick = (time) => time < now && goToTime(time, detail.step_s * 1000);
  power.show(
    [heading(title, `MW · ${local(now, summary.timezone).timeZoneName}`), periods],
    { ...content, onPick },
    keys,
  );
}
