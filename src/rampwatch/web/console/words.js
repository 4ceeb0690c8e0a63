// Numbers, times and states, as an operator reads them.

export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const UNKNOWN = "–";

export const FEED_STATES = {
  ok: "Healthy",
  waiting: "No readings yet",
  stale: "Stale",
  flatline: "Meter stuck",
  no_output: "No output",
  out_of_range: "Out of range",
};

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
  return minutes < 48 * 60 ? `${Math.round(minutes / 6) / 10} h` : `${count(minutes / 1440)} days`;
}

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

/** The fields of a time on the clock of `zone`, or of the browser if there is none. */
export function local(time, zone) {
  if (!timeFormats.has(zone)) timeFormats.set(zone, timeFormat(zone));
  const parts = timeFormats.get(zone).formatToParts(new Date(time));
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
