// The console's line to the monitor. Paths are relative, so it also works under a proxy's prefix.

const ANSWER_WITHIN_MS = 15_000;
// The monitor sends a pulse each second, or every few while Redis is away.
const SILENCE_MS = 12_000;
const RECONNECT_AFTER_MS = 1500;

export async function ask(path, { method = "GET", body, token } = {}) {
  const reply = await fetch(`api/${path}`, {
    method,
    headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(ANSWER_WITHIN_MS),
  });
  const answer = await reply.json();
  if (!reply.ok) throw Object.assign(new Error(answer.error), { status: reply.status });
  return answer;
}

/** Listen for ever. A browser gives a stream up after one refusal and never notices a silent one, so this does both. */
export function listen({ onPulse, onAlert, onLoss }) {
  const source = new EventSource("api/events?pulse=true");
  let watchdog = setTimeout(lose, SILENCE_MS);

  function lose() {
    clearTimeout(watchdog);
    source.close();
    onLoss();
    setTimeout(() => listen({ onPulse, onAlert, onLoss }), RECONNECT_AFTER_MS);
  }

  source.addEventListener("error", lose);
  source.addEventListener("alert", onAlert);
  source.addEventListener("pulse", (event) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lose, SILENCE_MS);
    onPulse(JSON.parse(event.data));
  });
}
