// Power, the forecast with its bands, and the alerts. Time is the data's own: "now" is the newest reading.

import { ChartCard, colour, legend, line, nearest, remPx, shade, withMs } from "./chart.js";
import { signOutline } from "./dom.js";
import { alertTitle, amount, capital, feedState, moment } from "./words.js";

const QUANTILES = ["p95_mw", "p05_mw", "p75_mw", "p25_mw", "p50_mw"];
const MAX_ALERTS_IN_HINT = 4;

export function powerCard(card) {
  return new ChartCard(card, "Power, the forecast with its bands, and alerts", () => {
    const rem = remPx();
    const edge = line("clear", 0);
    // A lone reading between two gaps, and the newest one, get a dot.
    const dots = { show: false, size: 0.42 * rem, fill: colour("ink"), filter: dotted };
    return {
      padding: [1.9 * rem, 1.1 * rem, 0, 0],
      series: [
        {},
        edge,
        edge,
        edge,
        edge,
        line("forecast", 0.12, { dash: [0.4 * rem * devicePixelRatio, 0.3 * rem * devicePixelRatio] }),
        line("soft", 0.1, { dash: [0.12 * rem * devicePixelRatio, 0.25 * rem * devicePixelRatio] }),
        line("ink", 0.13, { points: dots }),
      ],
      bands: [
        { series: [1, 2], fill: colour("band") },
        { series: [3, 4], fill: colour("band") },
      ],
    };
  });
}

function dotted(plot, series) {
  const values = plot.data[series];
  const newest = values.findLastIndex(Number.isFinite);
  const isLone = (at) => !Number.isFinite(values[at - 1]) && !Number.isFinite(values[at + 1]);
  return [...values.keys()].filter((at) => Number.isFinite(values[at]) && (at === newest || isLone(at)));
}

/** The legend and the content for a `powerCard`, from `from` to the end of the forecast. `episodes` are marked on it. */
export function powerContent({ summary, power, forecast, step_s, outages }, episodes, from, now) {
  const { timezone, capacity_mw } = summary;
  const step = step_s * 1000;
  const past = withNewest(
    withMs(power).filter((row) => row.ms >= from - step),
    summary,
  );
  const leads = withMs(forecast?.leads ?? []).filter((lead) => lead.ms > now && summary.feed !== "stale");
  const to = leads.at(-1)?.ms ?? now + (now - from) / 50;
  const isCurtailed = past.some((row) => row.available_mw > row.power_mw && row.available_mw !== null);

  // The forecast is of what the weather allows, so it sets out from that.
  const origin = past.find((row) => row.time === forecast?.issued_at);
  const origin_mw = origin?.available_mw ?? origin?.power_mw ?? null;
  const start =
    leads.length && origin_mw !== null
      ? [{ ms: origin.ms, ...Object.fromEntries(QUANTILES.map((q) => [q, origin_mw])) }]
      : [];
  const columns = (rows, fields) => [
    rows.map((row) => row.ms),
    ...fields.map((field) => rows.map((row) => row[field] ?? null)),
  ];
  const data = uPlot.join([
    columns([...start, ...leads], QUANTILES),
    columns(withGaps(past, step), [isCurtailed ? "available_mw" : "none", "power_mw"]),
  ]);

  const spans = episodes
    .map((episode) => ({
      ...episode,
      from: Date.parse(episode.start),
      to: episode.state === "firing" ? now : Date.parse(episode.time),
    }))
    .filter((span) => span.to >= from);
  const work = outages
    .map((outage) => ({ ...outage, from: Date.parse(outage.from), to: Date.parse(outage.to) }))
    .filter((outage) => outage.to > from && outage.from < to);
  const mw = (value) => amount(value, capacity_mw);

  function behind(plot) {
    if (leads.length) shade(plot, now, to, "faint");
    for (const outage of work) shade(plot, outage.from, outage.to, "outage");
    for (const row of past) if (row.fault) shade(plot, row.ms - step / 2, row.ms + step / 2, "gap");
    drawEpisodes(plot, spans);
  }

  function hint(time) {
    const reach = Math.max(step, (to - from) / 200) / 2;
    const row = nearest([...past, ...leads], time, 2 * reach);
    const covers = (span) => span.from - reach <= time && time <= span.to + reach;
    return [
      moment(row?.ms ?? time, timezone),
      row?.lead && `Forecast ${mw(row.p50_mw)} MW, 90 % from ${mw(row.p05_mw)} to ${mw(row.p95_mw)}`,
      row && !row.lead && (row.fault ? feedState(row.fault) : `${mw(row.power_mw)} MW`),
      row?.available_mw > row?.power_mw && `${mw(row.available_mw)} MW available`,
      ...work.filter(covers).map((outage) => `Planned outage, ${mw(outage.available_mw)} MW available`),
      ...spans
        .filter(covers)
        .slice(0, MAX_ALERTS_IN_HINT)
        .map((span) => `${capital(span.severity)}: ${span.title ?? alertTitle(span)}`),
    ];
  }

  const keys = legend(
    ["measured", "Measured"],
    isCurtailed && ["available", "Available"],
    ...(leads.length
      ? [
          ["median", forecast.origin === "persistence" ? "Forecast (fallback)" : "Forecast"],
          ["inner", "50 %"],
          ["outer", "90 %"],
        ]
      : []),
    past.some((row) => row.fault) && ["faulty", "Faulty"],
    work.length > 0 && ["outage", "Outage"],
    spans.some((span) => span.kind === "forecast") && ["expected", "Ramp likely"],
    ...["warning", "critical"].map(
      (severity) => spans.some((span) => markOf(span) === severity) && [severity, capital(severity)],
    ),
  );
  return [keys, { data, x: [from, to], y: powerRange(data, summary), zone: timezone, behind, hint }];
}

/** Where readings are finer than the step, the newest one lies past the last closed step. */
function withNewest(rows, { last_time, power_mw }) {
  const ms = Date.parse(last_time);
  return power_mw !== null && !(rows.at(-1)?.ms >= ms) ? [...rows, { ms, power_mw, available_mw: null }] : rows;
}

/** A row with no value wherever readings are missing, so that no line is drawn across a gap. */
const withGaps = (rows, step) =>
  rows.flatMap((row, at) =>
    at && row.ms - rows[at - 1].ms >= 2 * step ? [{ ms: rows[at - 1].ms + step }, row] : [row],
  );

/** Generation is shown against its capacity. A load never nears zero, and its ramps would be lost on such a scale. */
function powerRange([, ...series], { kind, capacity_mw }) {
  const values = series.flat().filter(Number.isFinite);
  const low = values.reduce((a, b) => Math.min(a, b), Infinity);
  const high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  const margin = 0.05 * capacity_mw;
  if (kind.endsWith("load") && values.length) return [low - margin, high + margin];
  return [Math.min(0, low), Math.max(capacity_mw, high) * 1.02];
}

const markOf = (span) => (span.kind === "forecast" ? "forecast" : span.severity);

/** A measured ramp tints the chart. Every episode gets a bar above it, and its severity's shape where there is room. */
function drawEpisodes(plot, spans) {
  const { ctx, bbox } = plot;
  const rem = remPx() * devicePixelRatio;
  const worstLast = [...spans].sort((a, b) => (a.severity === "critical") - (b.severity === "critical"));
  for (const span of worstLast) {
    ctx.globalAlpha = span.state === "firing" ? 1 : 0.55;
    if (span.kind === "ramp") shade(plot, span.from, span.to, `${span.severity}-wash`);
    ctx.globalAlpha = 1;
    const lane = { ramp: 1, forecast: 3 }[span.kind] ?? 2;
    shade(plot, span.from, span.to, markOf(span), bbox.top - 0.3 * lane * rem, 0.22 * rem);
  }
  const taken = [];
  for (const span of worstLast.reverse().filter((span) => span.kind !== "forecast")) {
    const x = Math.max(bbox.left, plot.valToPos(span.from, "x", true));
    if (taken.some((other) => Math.abs(other - x) < rem)) continue;
    taken.push(x);
    ctx.setTransform((0.8 * rem) / 14, 0, 0, (0.8 * rem) / 14, x, bbox.top - 1.8 * rem);
    ctx.fillStyle = colour(span.severity);
    ctx.fill(signOutline(span.severity));
  }
  ctx.resetTransform();
}
