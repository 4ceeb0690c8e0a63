// Signing in and out. The token is traded for a cookie that no script can read, and is not kept.

import { ask } from "./api.js";
import { byId, say } from "./dom.js";

let may = "none";

export const isSignedOut = () => may === "none";

export async function checkSession() {
  const session = await ask("session");
  may = session.may;
  const label = { none: "Sign in", read: "Read only · sign out", write: "Sign out" }[may];
  say("account", session.has_tokens && label);
  if (isSignedOut()) askForToken();
}

export function askForToken() {
  if (!byId("sign-in").open) byId("sign-in").showModal();
}

byId("sign-in").addEventListener("submit", async (event) => {
  event.preventDefault();
  try {
    await ask("session", { method: "POST", token: byId("token").value.trim() });
    location.reload();
  } catch (error) {
    say("sign-in-error", error.status === 401 ? "That is not one of this monitor's tokens." : error.message);
  }
});

byId("account").addEventListener("click", async () => {
  if (isSignedOut()) return askForToken();
  try {
    await ask("session", { method: "DELETE" });
    location.reload();
  } catch {
    say("account", "Not signed out · try again");
  }
});
