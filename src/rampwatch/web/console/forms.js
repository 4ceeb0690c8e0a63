// The dialog in which an operator fills something in, and the name under which their actions are logged.

import { ask } from "./api.js";
import { button, byId, html, say } from "./dom.js";
import { recall, remember } from "./preferences.js";
import { askForToken } from "./session.js";
import { capital, inputTime } from "./words.js";

export const field = (label, name, attributes) => html("label", {}, label, html("input", { name, ...attributes }));

export const timeField = (label, name, time, zone) =>
  field(label, name, { type: "datetime-local", value: inputTime(time, zone), required: "" });

export const choiceField = (label, name, choices) =>
  html(
    "label",
    {},
    label,
    html(
      "select",
      { name },
      Object.entries(choices).map(([value, text]) => html("option", { value }, text)),
    ),
  );

const nameField = () => field("Your name", "who", { value: recall("who"), maxlength: 200, autocomplete: "name" });

export const signatureFields = () => [
  html("label", {}, "Note", html("textarea", { name: "note", rows: 3, maxlength: 2000 })),
  nameField(),
];

/** The dialog closes once `submit(values)` has succeeded. A refusal is shown in it, and what was typed stays. */
export function openForm(title, fields, verb, submit) {
  const dialog = byId("form");
  const error = html("p", { class: "error", role: "alert" });

  async function onsubmit(event) {
    event.preventDefault();
    const values = Object.fromEntries(new FormData(event.target));
    if ("who" in values) setOperator(values.who.trim());
    event.submitter.disabled = true;
    try {
      await submit(values);
      dialog.close();
    } catch (refusal) {
      error.textContent = `${capital(refusal.message)}.`;
    }
    event.submitter.disabled = false;
  }

  dialog.replaceChildren(
    html(
      "form",
      { onsubmit },
      html("h2", { id: "form-title" }, title),
      fields,
      error,
      html(
        "div",
        { class: "buttons" },
        button("Close", () => dialog.close()),
        html("button", { class: "primary" }, verb),
      ),
    ),
  );
  dialog.showModal();
}

/** Send an operator's action under their name, and have the page show its result. */
export async function act(path, body, method = "POST") {
  try {
    await ask(path, { method, body: { who: recall("who"), ...body } });
  } catch (error) {
    if (error.status === 401 || error.status === 403) askForToken();
    throw error;
  } finally {
    dispatchEvent(new Event("acted"));
  }
}

function setOperator(name) {
  remember("who", name);
  say("operator", name || "Your name");
}

setOperator(recall("who"));
byId("operator").addEventListener("click", () => {
  const why = html("p", {}, "What you acknowledge, shelve or plan in this browser is logged under this name.");
  openForm("Who is at this desk?", [why, nameField()], "Save", () => {});
});
