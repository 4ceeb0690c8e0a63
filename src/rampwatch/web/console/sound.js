// The alarm. It sounds at once for anything new, and again at intervals until that has been dealt with.

import { byId, say } from "./dom.js";
import { recall, remember } from "./preferences.js";

// Each severity has its own tune, so that it can be told from across the room.
const TONES_HZ = { warning: [587, 440], critical: [880, 660, 880, 660, 880] };
const REPEAT_MS = { warning: 60_000, critical: 15_000 };
const TONE_S = 0.18;

let audio = null;
// What asks for attention, as a map from a key to its severity, for each part of the console that reports some.
const causes = new Map();
let heard = new Set();
let soundedAt = 0;

const isOn = () => recall("sound") === "on";

/** `items` each have an `id` and a `severity`. They replace what `source` reported before. */
export function setAlarms(source, items) {
  causes.set(source, items);
  check();
}

function check() {
  const items = [...causes.values()].flat();
  const keys = items.map(({ id, severity }) => `${id} ${severity}`);
  const severity = items.some((item) => item.severity === "critical") ? "critical" : "warning";
  const isDue =
    keys.some((key) => !heard.has(key)) || (keys.length > 0 && Date.now() - soundedAt >= REPEAT_MS[severity]);
  if (!isOn() || audio?.state !== "running") return;
  heard = new Set(keys);
  if (isDue) play(severity);
}

function play(severity) {
  soundedAt = Date.now();
  TONES_HZ[severity].forEach((frequency, at) => {
    const start = audio.currentTime + at * TONE_S * 1.25;
    const tone = new OscillatorNode(audio, { type: "triangle", frequency });
    const volume = new GainNode(audio, { gain: 0 });
    volume.gain
      .setValueAtTime(0, start)
      .linearRampToValueAtTime(0.4, start + 0.02)
      .linearRampToValueAtTime(0, start + TONE_S);
    tone.connect(volume).connect(audio.destination);
    tone.start(start);
    tone.stop(start + TONE_S);
  });
}

/** After a reload, a browser stays silent until someone touches the page. The button says so. */
function start() {
  if (isOn()) {
    audio ??= Object.assign(new AudioContext(), { onstatechange: showState });
    audio.resume();
  }
  showState();
}

function showState() {
  const isBlocked = isOn() && audio.state !== "running";
  say("sound", isBlocked ? "Click to allow sound" : isOn() ? "Sound on" : "Sound off");
  byId("sound").setAttribute("aria-pressed", isOn());
  byId("sound").classList.toggle("blocked", isBlocked);
}

byId("sound").addEventListener("click", async ({ target }) => {
  if (!target.classList.contains("blocked")) remember("sound", isOn() ? "off" : "on");
  start();
  if (!isOn()) return;
  await audio.resume();
  play("warning");
});
addEventListener("click", start);
setInterval(check, 1000);
start();
