// Numbers, times and states, as an operator reads them.

const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;
export const UNKNOWN = "–";

// The state of a feed, and the reasons of `data` alerts.
const FEED_STATES = {
  ok: "Healthy",
  waiting: "No readings yet",
  stale: "Stale",
  gap: "Gap in the feed",
  flatline: "Meter stuck",
  no_output: "No output",
  output_at_night: "Output at night",
  out_of_range: "Out of range",
  dropout: "False zero",
  interpolated: "Filled-in values",
  future: "Sender's clock ahead",
  low_coverage: "Too few sites",
  weather_misfit: "Weather does not fit",
  plant_telemetry: "Faulty plant telemetry",
  not_following: "Set-points not followed",
};
const UNITS_MS = { s: 1000, min: MINUTE_MS, h: HOUR_MS, d: DAY_MS };

export const feedState = (state) => FEED_STATES[state] ?? capital(state.replaceAll("_", " "));
export const hasFault = ({ feed }) => feed !== "ok" && feed !== "waiting";

export function alertTitle({ kind, direction, reason, cause }) {
  const move = direction === "up" ? "rise" : "fall";
  if (kind === "data") return feedState(reason ?? "feed_fault");
  if (kind === "forecast") return `${capital(move)} likely`;
  return kind === "rif" ? `Unusual ${move}` : `Large ${move}${cause ? `, ${cause}` : ""}`;
}

export function incidentTitle({ kind, direction, change_mw, hidden_mw }) {
  const move = direction === "up" ? "Rise" : "Fall";
  const mw = (value) => `${amount(Math.abs(value), 10 * Math.abs(value))} MW`;
  if (kind === "data") return hidden_mw ? `No data from ${mw(hidden_mw)}` : "Missing data";
  if (kind === "forecast") return change_mw ? `${move} of ${mw(change_mw)} likely` : `${move} likely`;
  return change_mw ? `${move} of ${mw(change_mw)}` : move;
}

const numberFormats = [0, 1, 2, 3].map(
  (digits) => new Intl.NumberFormat("en-GB", { minimumFractionDigits: digits, maximumFractionDigits: digits }),
);

export const count = (value) => numberFormats[0].format(value);
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const percent = (share) => (share === null ? UNKNOWN : `${Math.round(share * 100)} %`);
export const capital = (text) => text[0].toUpperCase() + text.slice(1);
export const arrow = (change) => (change > 0 ? "↑ " : "↓ ");

/** With the decimals that suit a site of this size. */
export function amount(value, size) {
  if (value === null || value === undefined) return UNKNOWN;
  const digits = size >= 1000 ? 0 : size >= 10 ? 1 : size >= 1 ? 2 : 3;
  return numberFormats[digits].format(Number(value.toFixed(digits)) + 0).replace("-", "−");
}

/** A change as an arrow and a size. One too small to show has no arrow. */
export function movement(change, size) {
  const text = amount(change && Math.abs(change), size);
  return /[1-9]/.test(text) ? arrow(change) + text : text;
}

export function span(ms) {
  const minutes = Math.round(ms / MINUTE_MS);
  if (ms < MINUTE_MS) return `${Math.round(ms / 1000)} s`;
  if (minutes < 120 && minutes !== 60) return `${minutes} min`;
  if (minutes >= 48 * 60) return `${count(minutes / 1440)} days`;
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

/** From the API's spelling, such as "15min". */
export const durationMs = (text) => parseFloat(text) * UNITS_MS[text.replace(/[\d.]/g, "")];
export const duration = (text) => span(durationMs(text));

const timeFormats = new Map();

function timeFormat(timeZone) {
  const fields = { year: "numeric", month: "short", day: "numeric", hour: "2-digit", minute: "2-digit" };
  const options = { ...fields, second: "2-digit", hourCycle: "h23", timeZoneName: "short" };
  try {
    return new Intl.DateTimeFormat("en-GB", { ...options, timeZone });
  } catch {
    // A zone newer than the browser. The time is then given in UTC, and says so.
    return new Intl.DateTimeFormat("en-GB", { ...options, timeZone: "UTC" });
  }
}

function cachedTimeFormat(zone) {
  if (!timeFormats.has(zone)) timeFormats.set(zone, timeFormat(zone));
  return timeFormats.get(zone);
}

export const knownZone = (zone) => cachedTimeFormat(zone).resolvedOptions().timeZone;

/** The fields of a time on the clock of `zone`, or of the browser if there is none. */
export function local(time, zone) {
  const parts = cachedTimeFormat(zone).formatToParts(new Date(time));
  const fields = Object.fromEntries(parts.map(({ type, value }) => [type, value]));
  return { ...fields, clock: `${fields.hour}:${fields.minute}`, date: `${fields.day} ${fields.month}` };
}

/** Always with its zone, and with its date unless that is today. */
export function moment(time, zone) {
  const then = local(time, zone);
  const now = local(Date.now(), zone);
  const date = then.year !== now.year ? `${then.date} ${then.year}, ` : then.date !== now.date ? `${then.date}, ` : "";
  return `${date}${then.clock} ${then.timeZoneName}`;
}

export function wallClock(time) {
  const { clock, second, timeZoneName } = local(time);
  return `${clock}:${second} ${timeZoneName}`;
}

/** With its date and year, for paper. */
export function fullMoment(time, zone) {
  const { date, year, clock, timeZoneName } = local(time, zone);
  return `${date} ${year}, ${clock} ${timeZoneName}`;
}

export const isoTime = (time) => new Date(time).toISOString().replace(/\.\d+Z/, "Z");

/** The value of a `datetime-local` input that shows `time` on the clock of `zone`. Swedish dates are in ISO's order. */
export const inputTime = (time, zone) =>
  new Date(time)
    .toLocaleString("sv-SE", { timeZone: knownZone(zone) })
    .replace(" ", "T")
    .slice(0, 16);

/** The reverse, as ISO 8601 in UTC. The offset is taken twice, since it may change between the guess and the answer. */
export function parseInputTime(text, zone) {
  const asUtc = Date.parse(`${text}Z`);
  const offsetAt = (time) => Date.parse(`${inputTime(time, zone)}Z`) - time;
  return isoTime(asUtc - offsetAt(asUtc - offsetAt(asUtc)));
}
