// The chance of a rise, drawn upward, and of a fall, drawn downward, at each step ahead.

import { ChartCard, bars, legend, nearest, rule, withMs } from "./chart.js";
import { byId, heading } from "./dom.js";
import { moment, percent } from "./words.js";

const LABELS = ["100 %", "Fall", "0", "Rise", "100 %"];

const card = new ChartCard(byId("chance"), "The chance of a rise and of a fall at each step ahead", () => ({
  series: [{}, bars("forecast-bar"), bars("forecast"), bars("warning"), bars("warning")],
  yAxis: { splits: [-1, -0.5, 0, 0.5, 1], values: LABELS, grid: { show: false } },
}));

export function showChance({ summary, forecast, step_s, forecast_probability }) {
  const title = heading("Ramp chance");
  const leads = withMs(forecast?.leads ?? []).filter((lead) => lead.ms > Date.parse(summary.last_time));
  if (!leads.length || summary.feed === "stale") return card.showNote(title, "No current forecast.");
  const step = step_s * 1000;
  const rises = leads.map((lead) => lead.prob_up);
  const falls = leads.map((lead) => -lead.prob_down);
  const likely = (chances) => chances.map((chance) => (Math.abs(chance) >= forecast_probability ? chance : null));

  function hint(time) {
    const lead = nearest(leads, time, step);
    return lead
      ? [moment(lead.ms, summary.timezone), `Rise ${percent(lead.prob_up)}, fall ${percent(lead.prob_down)}`]
      : [];
  }

  card.show([title, legend(["limit", `Alert from ${percent(forecast_probability)}`])], {
    data: [leads.map((lead) => lead.ms), rises, falls, likely(rises), likely(falls)],
    x: [leads[0].ms - step / 2, leads.at(-1).ms + step / 2],
    y: [-1, 1],
    zone: summary.timezone,
    behind: (plot) => [-1, 0, 1].forEach((side) => rule(plot, side * forecast_probability, side !== 0)),
    hint,
  });
}
