// The sites and groups inside the one shown, as tiles, and which of them move it most.

import { isNew } from "./actions.js";
import { siteLink } from "./address.js";
import { byId, emptyNote, heading, html, meter, render, sign } from "./dom.js";
import { UNKNOWN, alertTitle, amount, arrow, count, duration, feedState, hasFault, movement, plural } from "./words.js";

// So many tiles fit on a wall screen. Up to that, each keeps its place, and an operator learns where to look.
const MAX_IN_FIXED_ORDER = 60;
const MAX_WIDE_TILES = 18;
const MAX_TILES = 1000;
const MAX_CONTRIBUTORS = 6;

const byName = new Intl.Collator("en", { numeric: true }).compare;

/** By name, with the sites of each group together. */
function inFixedOrder(fleet, summaries) {
  const groupOf = (summary) => fleet.pathTo(summary.site).join(" ");
  return [...summaries].sort((a, b) => byName(groupOf(a), groupOf(b)) || byName(a.site, b.site));
}

export function showMembers(fleet, name) {
  const sites = fleet.sitesOf(name);
  const isFixed = sites.length <= MAX_IN_FIXED_ORDER;
  const windows = new Set(sites.map((site) => site.window));
  const window = windows.size === 1 ? `in ${duration(sites[0].window)}` : "over each site's window";
  render(
    byId("members"),
    html(
      "header",
      {},
      heading(plural(sites.length, "site"), `MW, and the change ${window}${isFixed ? "" : " · worst first"}`),
    ),
    tiles(fleet, inFixedOrder(fleet, fleet.subgroupsOf(name)), isFixed ? inFixedOrder(fleet, sites) : sites, "sites"),
  );
}

export function showFound(fleet, text) {
  const found = fleet.summaries.filter((summary) => summary.site.toLowerCase().includes(text.toLowerCase()));
  const groups = found.filter((summary) => summary.is_group);
  render(
    byId("found"),
    html("header", {}, heading(`${count(found.length)} found`, "worst first")),
    tiles(
      fleet,
      groups,
      found.filter((summary) => !summary.is_group),
    ),
    !found.length && emptyNote("No site or group has that in its name."),
  );
}

function tiles(fleet, groups, sites, id) {
  const tileOf = (summary) => tile(summary, fleet.firingBySite.get(summary.site));
  return [
    html("ol", { class: "tiles groups" }, groups.map(tileOf)),
    html(
      "ol",
      { class: sites.length > MAX_WIDE_TILES ? "tiles" : "tiles wide", id },
      sites.slice(0, MAX_TILES).map(tileOf),
    ),
    sites.length > MAX_TILES &&
      emptyNote(`${count(sites.length - MAX_TILES)} more. Choose a group, or search by name.`),
  ];
}

/** Only what has happened colours a tile. If warnings did too, a storm would colour them all before it reached any. */
function tile(summary, firing) {
  const { site, capacity_mw } = summary;
  const happened = firing.filter((alert) => alert.kind !== "forecast");
  const severity = happened[0]?.severity;
  const expected = firing.find((alert) => alert.kind === "forecast");
  const isFaulty = hasFault(summary);
  const hasPower = !isFaulty && summary.power_mw !== null;
  const classes = [severity, happened.some(isNew) && "new", isFaulty && "faulty"];
  return html(
    "li",
    { "data-key": site, class: classes.filter(Boolean).join(" ") },
    html(
      "a",
      { href: siteLink(site), title: [site, `${count(capacity_mw)} MW`, ...firing.map(alertTitle)].join(" · ") },
      html(
        "span",
        { class: "line" },
        html("b", { class: "name" }, site),
        sign(severity) ??
          (expected && html("span", { class: "expected" }, `${arrow(expected.direction === "up" ? 1 : -1)}likely`)),
      ),
      html(
        "span",
        { class: "line" },
        hasPower
          ? [
              html("span", { class: "power" }, amount(summary.power_mw, capacity_mw)),
              html("span", { class: "change" }, movement(summary.window_change_mw, capacity_mw)),
            ]
          : html("span", { class: "state" }, summary.feed === "ok" ? UNKNOWN : feedState(summary.feed)),
      ),
      meter(hasPower && summary.power_mw / capacity_mw),
    ),
  );
}

/** Pairs of a member and its part in the change. Among very many sites no one matters, so the subgroups are compared. */
function contributions(fleet, name, contributions_mw) {
  const group = fleet.groups.get(name);
  const sites = fleet.sitesOf(name);
  const part = (summary, sign) => [summary.site, hasFault(summary) ? 0 : sign * summary.window_change_mw];
  if (group && sites.length > MAX_IN_FIXED_ORDER && fleet.subgroupsOf(name).length > 0) {
    const parts = (names, sign) =>
      names
        .map((member) => fleet.byName.get(member))
        .filter(Boolean)
        .map((summary) => part(summary, sign));
    return [...parts(group.members, 1), ...parts(group.minus, -1)];
  }
  if (contributions_mw) return Object.entries(contributions_mw);
  return sites.map((site) => part(site, group?.signs[site.site] ?? 1));
}

/** `contributions_mw` are a group's own. Without them, each site's change over its window stands in. */
export function showContributors(fleet, name, contributions_mw) {
  const changes = contributions(fleet, name, contributions_mw);
  const summary = fleet.byName.get(name);
  render(
    byId("contributors"),
    html("header", {}, heading("Who contributes", summary ? `MW in ${duration(summary.window)}` : "MW")),
    contributionBars(changes, MAX_CONTRIBUTORS) ?? emptyNote("No site has moved."),
  );
}

/**
 * The largest of `changes`, which are pairs of a site and its MW. Where both occur, falls point left.
 * `isHidden` says that the MW are capacity that faults hide, which has no direction.
 */
export function contributionBars(changes, limit, isHidden = false) {
  const negligible = changes.reduce((most, [, mw]) => Math.max(most, Math.abs(mw)), 0) / 100;
  const largest = changes
    .filter(([, mw]) => Math.abs(mw) > negligible)
    .sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]))
    .slice(0, limit);
  if (!largest.length) return null;
  const low = Math.min(0, ...largest.map(([, mw]) => mw));
  const high = Math.max(0, ...largest.map(([, mw]) => mw));
  const percent = (mw) => `${((100 * mw) / (high - low)).toFixed(1)}%`;
  return html(
    "ol",
    { class: "contributions" },
    largest.map(([site, mw]) =>
      html(
        "li",
        { "data-key": site },
        html("a", { href: siteLink(site) }, site),
        html(
          "span",
          { class: mw > 0 ? "bar up" : "bar down", "aria-hidden": "true" },
          html("span", {
            style: `margin-left: ${percent(high ? Math.min(mw, 0) - low : 0)}; width: ${percent(Math.abs(mw))}`,
          }),
        ),
        html("span", {}, (isHidden ? amount : movement)(mw, 10 * (high - low))),
      ),
    ),
  );
}
