// What the page shows is in its address, so that any view can be bookmarked or put on a wall screen.

/** `site`, `incident` or `log` chooses the page; `at` is a past time, and `period` the span of the power chart. */
export const currentView = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export const query = (parameters) =>
  new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== undefined && value !== null));

/** This page, with some parameters changed. */
export const changedLink = (changes) => `#${query({ ...currentView(), ...changes })}`;

/** The page of a site or group, or without a name the whole fleet's, at the time and period now shown. */
export function siteLink(site) {
  const { at, period } = currentView();
  return `#${query({ site, at, period })}`;
}

export const incidentLink = (incident) => `#${query({ incident })}`;
