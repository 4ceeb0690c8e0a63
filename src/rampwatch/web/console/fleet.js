// The fleet as the API gives it: each site's and group's summary, and which belongs to which.

const largestOf = (summaries) =>
  summaries.reduce((largest, summary) => (summary.capacity_mw > largest.capacity_mw ? summary : largest), summaries[0]);

export class Fleet {
  /** `summaries` and the `firing` alerts come worst first, and every list here keeps that order. */
  constructor(summaries, groups, firing) {
    this.firing = firing;
    this.firingBySite = new Map(summaries.map((summary) => [summary.site, []]));
    for (const alert of firing) if (!alert.shelved_until) this.firingBySite.get(alert.site)?.push(alert);
    this.summaries = summaries;
    this.sites = summaries.filter((summary) => !summary.is_group);
    this.byName = new Map(summaries.map((summary) => [summary.site, summary]));
    this.groups = new Map(groups.map((group) => [group.group, group]));
    this.parents = new Map(
      groups.flatMap(({ group, members, minus }) => [...members, ...minus].map((name) => [name, group])),
    );
    this.outermost = summaries.filter((summary) => !this.parents.has(summary.site));
  }

  /** The group, or the only site, that is the whole fleet. There is none if several stand side by side. */
  get root() {
    return this.outermost.length === 1 ? this.outermost[0].site : null;
  }

  zoneOf(name) {
    return (this.byName.get(name) ?? this.largest).timezone;
  }

  get largest() {
    return largestOf(this.outermost);
  }

  /** Of those that stand side by side, the one with the most urgent alert, or else the largest that has readings. */
  get featured() {
    const reporting = this.outermost.filter((summary) => summary.last_time);
    return reporting.find((summary) => summary.severity) ?? largestOf(reporting) ?? this.largest;
  }

  /** The groups above `name`, outermost first. */
  pathTo(name) {
    const parent = this.parents.get(name);
    return parent ? [...this.pathTo(parent), parent] : [];
  }

  /** The sites in a group, however deep; without a name, all of them. */
  sitesOf(name) {
    const signs = this.groups.get(name)?.signs;
    return signs ? this.sites.filter((summary) => Object.hasOwn(signs, summary.site)) : this.sites;
  }

  /** The groups directly in a group; without a name, the outermost ones. */
  subgroupsOf(name) {
    const group = this.groups.get(name);
    const direct = group ? [...group.members, ...group.minus].map((member) => this.byName.get(member)) : this.outermost;
    return direct.filter((summary) => summary?.is_group);
  }

  /** The names of a site or group and of everything in it. */
  namesUnder(name) {
    const group = this.groups.get(name);
    return [name, ...(group ? [...group.members, ...group.minus].flatMap((member) => this.namesUnder(member)) : [])];
  }
}
