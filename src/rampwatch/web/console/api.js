// Requests to the monitor. Paths are relative, so it also works under a proxy's prefix.

const ANSWER_WITHIN_MS = 40_000;
// The monitor sends a pulse each second, or every few while Redis is down.
const SILENCE_MS = 12_000;
const RECONNECT_AFTER_MS = 1500;

/** It throws an error with the reply's `status`, which is 0 if there was no reply. */
async function request(path, { method = "GET", body, token } = {}, read) {
  const failure = (status, message) => Object.assign(new Error(message), { status });
  let reply;
  let answer;
  try {
    reply = await fetch(`api/${path}`, {
      method,
      headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(ANSWER_WITHIN_MS),
    });
    answer = await (reply.ok ? read(reply) : reply.json());
  } catch {
    throw failure(0, "the monitor does not answer");
  }
  if (!reply.ok) throw failure(reply.status, answer.error);
  return answer;
}

export const ask = (path, options) => request(path, options, (reply) => reply.json());

/** Fetched first and saved after, so that a refusal is shown and not saved as a file. */
export async function download(path, name) {
  const href = URL.createObjectURL(await request(path, {}, (reply) => reply.blob()));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  URL.revokeObjectURL(href);
}

/** Listen for ever. A browser gives a stream up after one refusal and never notices a silent one, so this does both. */
export function listen({ onPulse, onIncident, onLoss }) {
  const source = new EventSource("api/events?pulse=true");
  let watchdog = setTimeout(lose, SILENCE_MS);

  function lose() {
    clearTimeout(watchdog);
    source.close();
    onLoss();
    setTimeout(() => listen({ onPulse, onIncident, onLoss }), RECONNECT_AFTER_MS);
  }

  source.addEventListener("error", lose);
  source.addEventListener("incident", onIncident);
  source.addEventListener("pulse", (event) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lose, SILENCE_MS);
    onPulse(JSON.parse(event.data));
  });
}
