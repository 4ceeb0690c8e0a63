// Planning and cancelling a site's outages.

import { currentView } from "./address.js";
import { button, heading, html } from "./dom.js";
import { act, field, openForm, signatureFields, timeField } from "./forms.js";
import { HOUR_MS, amount, moment, parseInputTime } from "./words.js";

const outagesPath = (site) => `sites/${encodeURIComponent(site)}/outages`;

export function askForOutage({ site, timezone, capacity_mw }) {
  const nextHour = Math.ceil(Date.now() / HOUR_MS) * HOUR_MS;
  const fields = [
    html(
      "p",
      {},
      `Planned work raises no incident, and the forecaster does not learn from it. Times are in ${timezone}.`,
    ),
    timeField("From", "from", nextHour, timezone),
    timeField("Until", "to", nextHour + 4 * HOUR_MS, timezone),
    field("MW still available", "available_mw", {
      type: "number",
      value: 0,
      min: 0,
      max: capacity_mw,
      step: "any",
      required: "",
    }),
    signatureFields(),
  ];
  openForm(`Plan an outage of ${site}`, fields, "Plan outage", ({ from, to, available_mw, note }) =>
    act(outagesPath(site), {
      from: parseInputTime(from, timezone),
      to: parseInputTime(to, timezone),
      available_mw: Number(available_mw),
      note,
    }),
  );
}

/** The outages that are under way or still to come. */
export function outageList({ summary, outages }) {
  const { site, timezone, capacity_mw, last_time } = summary;
  const coming = outages.filter((outage) => !(Date.parse(outage.to) <= Date.parse(last_time)));
  const row = (outage) => {
    const when = `${moment(outage.from, timezone)} to ${moment(outage.to, timezone)}`;
    const cancel = () =>
      openForm(
        `Cancel this outage of ${site}?`,
        [html("p", {}, when), signatureFields()],
        "Cancel outage",
        ({ note }) => act(`${outagesPath(site)}/${encodeURIComponent(outage.id)}`, { note }, "DELETE"),
      );
    return html(
      "li",
      { "data-key": outage.id },
      html("span", {}, `${when}: ${amount(outage.available_mw, capacity_mw)} MW available. `, outage.note),
      !currentView().at && button("Cancel", cancel),
    );
  };
  return coming.length > 0 && [heading("Planned outages"), html("ol", { class: "outages" }, coming.map(row))];
}
