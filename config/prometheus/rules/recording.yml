# A site moves between workers, and for a moment two may show it, so `max by (site)` comes before any sum.
groups:
  - name: rampwatch-recording
    rules:
      - record: site:rampwatch_power_watts:max
        expr: max by (site) (rampwatch_power_watts)
      - record: site:rampwatch_capacity_watts:max
        expr: max by (site) (rampwatch_capacity_watts)
      - record: site:power_per_capacity:ratio
        expr: site:rampwatch_power_watts:max / site:rampwatch_capacity_watts:max
      - record: site:rampwatch_ramp_intensity_ratio:max
        expr: max by (site) (rampwatch_ramp_intensity_ratio)
      - record: site_direction:rampwatch_ramp_probability_ratio:max
        expr: max by (site, direction) (rampwatch_ramp_probability_ratio)
      - record: site_alert:rampwatch_alerts_firing:max
        expr: max by (site, kind, severity, direction, reason) (rampwatch_alerts_firing)
      - record: group:rampwatch_site_info:max
        expr: max by (site) (rampwatch_site_info{role=~"outermost|subgroup"})
      # Each event pages once: as an incident where there is a group, and as an alert at a site that is in none.
      - record: site_incident:rampwatch_incidents_firing:max
        expr: max by (site, kind, severity, direction) (rampwatch_incidents_firing)
      - record: group_incident:rampwatch_incidents_firing:max
        expr: site_incident:rampwatch_incidents_firing:max and on (site) group:rampwatch_site_info:max
      - record: ungrouped_alert:rampwatch_alerts_firing:max
        expr: site_alert:rampwatch_alerts_firing:max unless on (site) rampwatch_site_info{role!="alone"}
      - record: fleet:rampwatch_power_watts:sum
        expr: sum(site:rampwatch_power_watts:max unless on (site) group:rampwatch_site_info:max)
      - record: fleet:rampwatch_capacity_watts:sum
        expr: sum(site:rampwatch_capacity_watts:max unless on (site) group:rampwatch_site_info:max)
      - record: agent:rampwatch_latency_seconds:p99_5m
        expr: histogram_quantile(0.99, sum by (agent, le) (rate(rampwatch_latency_seconds_bucket[5m]))) >= 0
