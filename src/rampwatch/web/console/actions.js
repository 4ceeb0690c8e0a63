// Acknowledging and shelving, which work alike for alerts and incidents.

import { currentView } from "./address.js";
import { button, html, say } from "./dom.js";
import { act, choiceField, openForm, signatureFields } from "./forms.js";
import { moment, plural } from "./words.js";

const SHELVINGS = { "30min": "30 min", "2h": "2 h", "8h": "8 h", "1d": "1 day", "7d": "7 days" };

export const isNew = (item) => item.state === "firing" && !item.acknowledged_at && !item.shelved_until;

/** Who has acknowledged or shelved it, and their note. */
export function actionTaken(item, zone) {
  const by = (who) => (who ? ` by ${who}` : "");
  const line = (text, note) => html("p", { class: "taken" }, text, note && html("q", {}, note));
  if (item.shelved_until)
    return line(`Shelved until ${moment(item.shelved_until, zone)}${by(item.shelved_by)}`, item.shelved_note);
  if (!item.acknowledged_at) return null;
  return line(
    `✓ Acknowledged ${moment(item.acknowledged_at, zone)}${by(item.acknowledged_by)}`,
    item.acknowledged_note,
  );
}

/** `collection` is "alerts" or "incidents". The past cannot be acted on. */
export function actionButtons(collection, item, title) {
  if (item.state !== "firing" || currentView().at) return null;
  const path = (action) => `${collection}/${encodeURIComponent(item.id)}/${action}`;
  const { severity } = item;

  const atOnce = (action, body) => async () => {
    say("refusal", "");
    await act(path(action), body).catch((error) => say("refusal", `Could not ${action}: ${error.message}.`));
  };
  const shelve = () =>
    openForm(
      `Shelve: ${title}`,
      [choiceField("For", "duration", SHELVINGS), signatureFields()],
      "Shelve",
      ({ duration, note }) => act(path("shelve"), { duration, severity, note }),
    );
  const addNote = () =>
    openForm(title, signatureFields(), "Acknowledge with note", ({ note }) =>
      act(path("acknowledge"), { severity, note }),
    );

  if (item.shelved_until) return html("div", { class: "actions" }, button("Unshelve", atOnce("unshelve", {})));
  const label = acknowledgeLabel(item);
  return html(
    "div",
    { class: "actions" },
    label &&
      button(label, atOnce("acknowledge", { severity }), {
        class: collection === "incidents" && isNew(item) && "primary",
      }),
    button("Note", addNote),
    button("Shelve", shelve),
  );
}

function acknowledgeLabel({ acknowledged_at, unacknowledged_alerts }) {
  if (!acknowledged_at) return unacknowledged_alerts ? "Acknowledge all" : "Acknowledge";
  return unacknowledged_alerts > 0 && `Acknowledge ${plural(unacknowledged_alerts, "alert")}`;
}
