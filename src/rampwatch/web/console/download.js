// Saving a period of a site's or group's records as CSV.

import { query } from "./address.js";
import { download } from "./api.js";
import { html } from "./dom.js";
import { choiceField, openForm, timeField } from "./forms.js";
import { durationMs, parseInputTime } from "./words.js";

const RECORDS = {
  readings: "Readings",
  alerts: "Alerts",
  incidents: "Incidents",
  forecasts: "Forecasts",
  setpoints: "Set-points",
};

export function askForDownload({ site, timezone, step, last_time }, periodMs) {
  const end = last_time ? Date.parse(last_time) + durationMs(step) : Date.now();
  const fields = [
    choiceField("Records", "records", RECORDS),
    timeField("From", "from", end - periodMs, timezone),
    timeField("Until", "to", end, timezone),
    html("p", {}, `These times are in ${timezone}. The file's are in UTC.`),
  ];
  openForm(`Download from ${site}`, fields, "Download", ({ records, from, to }) => {
    const period = { from: parseInputTime(from, timezone), to: parseInputTime(to, timezone) };
    const path = `sites/${encodeURIComponent(site)}/history.csv?${query({ records, ...period })}`;
    return download(path, `${site} ${records} ${from.slice(0, 10)}.csv`);
  });
}
