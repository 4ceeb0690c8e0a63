# promtool test rules config/prometheus/tests/*.yml
rule_files: [../rules/recording.yml, ../rules/grid.yml]
evaluation_interval: 1m
group_eval_order: [rampwatch-recording, rampwatch-grid]

tests:
  - name: a storm over a group pages once, and a site in no group pages on its own alert alone
    interval: 1m
    input_series:
      - { series: 'rampwatch_site_info{site="fleet", role="outermost"}', values: 1x9 }
      - { series: 'rampwatch_site_info{site="north", role="member"}', values: 1x9 }
      - { series: 'rampwatch_site_info{site="island", role="alone"}', values: 1x9 }
      - series: rampwatch_alerts_firing{site="fleet", kind="ramp", severity="warning", direction="down"}
        values: _ _ 1 1 stale
      - series: rampwatch_alerts_firing{site="north", kind="ramp", severity="warning", direction="down"}
        values: _ _ 1 1 stale
      - series: rampwatch_alerts_firing{site="island", kind="ramp", severity="warning", direction="down"}
        values: _ _ 1 1 stale
      - series: rampwatch_incidents_firing{site="island", kind="ramp", severity="warning", direction="down"}
        values: _ _ 1 1 stale
      - series: rampwatch_incidents_firing{site="fleet", kind="ramp", severity="warning", direction="down"}
        values: _ _ 1 1 stale
      - series: rampwatch_incidents_firing{site="fleet", kind="ramp", severity="critical", direction="down"}
        values: _ _ _ _ 1 1 stale
      - series: rampwatch_incidents_firing{site="fleet", kind="forecast", severity="warning", direction="down"}
        values: _ _ 1 1 stale
      - series: rampwatch_incidents_firing{site="fleet", kind="forecast", severity="critical", direction="down"}
        values: _ _ _ _ 1 1 stale
      - series: rampwatch_incidents_firing{site="fleet", kind="data", severity="warning"}
        values: _ _ 1 1 stale
      - series: rampwatch_incidents_firing{site="fleet", kind="data", severity="critical"}
        values: _ _ _ _ 1 1 stale
    alert_rule_test:
      - eval_time: 3m
        alertname: RampUnderWay
        exp_alerts:
          - exp_labels: { site: island, kind: ramp, direction: down, severity: warning, team: control-room }
            exp_annotations: { summary: island is ramping down, runbook_url: "docs/runbook.md#rampunderway" }
      - { eval_time: 7m, alertname: RampIncident, exp_alerts: [] }
      - eval_time: 3m
        alertname: RampIncident
        exp_alerts:
          - exp_labels: { site: fleet, kind: ramp, direction: down, severity: warning, team: control-room }
            exp_annotations:
              summary: fleet has a ramp incident, down
              runbook_url: docs/runbook.md#rampincident
      - { eval_time: 3m, alertname: SevereRampIncident, exp_alerts: [] }
      - eval_time: 5m
        alertname: SevereRampIncident
        exp_alerts:
          - exp_labels: { site: fleet, kind: ramp, direction: down, severity: critical, team: control-room }
            exp_annotations:
              summary: fleet has a critical ramp incident, down
              runbook_url: docs/runbook.md#severerampincident
      - { eval_time: 7m, alertname: ForecastIncident, exp_alerts: [] }
      - eval_time: 3m
        alertname: ForecastIncident
        exp_alerts:
          - exp_labels: { site: fleet, kind: forecast, direction: down, severity: warning, team: control-room }
            exp_annotations:
              summary: fleet as a whole is likely to ramp down
              runbook_url: docs/runbook.md#forecastincident
      - { eval_time: 3m, alertname: SevereForecastIncident, exp_alerts: [] }
      - eval_time: 5m
        alertname: SevereForecastIncident
        exp_alerts:
          - exp_labels: { site: fleet, kind: forecast, direction: down, severity: critical, team: control-room }
            exp_annotations:
              summary: fleet as a whole is likely to have a severe ramp down
              runbook_url: docs/runbook.md#severeforecastincident
      - { eval_time: 7m, alertname: DataIncident, exp_alerts: [] }
      - eval_time: 3m
        alertname: DataIncident
        exp_alerts:
          - exp_labels: { site: fleet, kind: data, severity: warning, team: control-room }
            exp_annotations:
              summary: Faults hide part of fleet
              runbook_url: docs/runbook.md#dataincident
      - { eval_time: 3m, alertname: SevereDataIncident, exp_alerts: [] }
      - eval_time: 5m
        alertname: SevereDataIncident
        exp_alerts:
          - exp_labels: { site: fleet, kind: data, severity: critical, team: control-room }
            exp_annotations:
              summary: Faults hide much of fleet
              runbook_url: docs/runbook.md#severedataincident

  - name: a ramp episode starts, turns critical, moves to another worker and ends
    interval: 1m
    input_series:
      - series: rampwatch_alerts_firing{instance="a", site="north", kind="ramp", severity="warning", direction="down"}
        values: _ _ 1 1 stale
      - series: rampwatch_alerts_firing{instance="a", site="north", kind="ramp", severity="critical", direction="down"}
        values: _ _ _ _ 1 1 1 stale
      - series: rampwatch_alerts_firing{instance="b", site="north", kind="ramp", severity="critical", direction="down"}
        values: _ _ _ _ _ _ 1 1 stale
    alert_rule_test:
      - { eval_time: 1m, alertname: RampUnderWay, exp_alerts: [] }
      - eval_time: 3m
        alertname: RampUnderWay
        exp_alerts:
          - exp_labels: { site: north, kind: ramp, direction: down, severity: warning, team: control-room }
            exp_annotations:
              summary: north is ramping down
              runbook_url: docs/runbook.md#rampunderway
      - { eval_time: 3m, alertname: SevereRampUnderWay, exp_alerts: [] }
      - eval_time: 6m
        alertname: RampUnderWay
        exp_alerts:
          - exp_labels: { site: north, kind: ramp, direction: down, severity: warning, team: control-room }
            exp_annotations:
              summary: north is ramping down
              runbook_url: docs/runbook.md#rampunderway
      - eval_time: 6m
        alertname: SevereRampUnderWay
        exp_alerts:
          - exp_labels: { site: north, kind: ramp, direction: down, severity: critical, team: control-room }
            exp_annotations:
              summary: north is ramping down by over twice its threshold
              runbook_url: docs/runbook.md#severerampunderway
      - { eval_time: 9m, alertname: RampUnderWay, exp_alerts: [] }
      - { eval_time: 9m, alertname: SevereRampUnderWay, exp_alerts: [] }

  - name: a rif episode starts, turns critical, moves to another worker and ends
    interval: 1m
    input_series:
      - series: rampwatch_alerts_firing{instance="a", site="north", kind="rif", severity="warning", direction="down"}
        values: _ _ 1 1 stale
      - series: rampwatch_alerts_firing{instance="a", site="north", kind="rif", severity="critical", direction="down"}
        values: _ _ _ _ 1 1 1 stale
      - series: rampwatch_alerts_firing{instance="b", site="north", kind="rif", severity="critical", direction="down"}
        values: _ _ _ _ _ _ 1 1 stale
    alert_rule_test:
      - { eval_time: 1m, alertname: IntenseRamp, exp_alerts: [] }
      - eval_time: 3m
        alertname: IntenseRamp
        exp_alerts:
          - exp_labels: { site: north, kind: rif, direction: down, severity: warning, team: control-room }
            exp_annotations:
              summary: north ramped down by nearly the most seen at this time of day
              runbook_url: docs/runbook.md#intenseramp
      - { eval_time: 3m, alertname: RecordRamp, exp_alerts: [] }
      - eval_time: 6m
        alertname: IntenseRamp
        exp_alerts:
          - exp_labels: { site: north, kind: rif, direction: down, severity: warning, team: control-room }
            exp_annotations:
              summary: north ramped down by nearly the most seen at this time of day
              runbook_url: docs/runbook.md#intenseramp
      - eval_time: 6m
        alertname: RecordRamp
        exp_alerts:
          - exp_labels: { site: north, kind: rif, direction: down, severity: critical, team: control-room }
            exp_annotations:
              summary: north ramped down by a record for this time of day
              runbook_url: docs/runbook.md#recordramp
      - { eval_time: 9m, alertname: IntenseRamp, exp_alerts: [] }
      - { eval_time: 9m, alertname: RecordRamp, exp_alerts: [] }

  - name: a forecast episode starts, turns critical, moves to another worker and ends
    interval: 1m
    input_series:
      - series: rampwatch_alerts_firing{instance="a", site="north", kind="forecast", severity="warning", direction="down"}
        values: _ _ 1 1 stale
      - series: rampwatch_alerts_firing{instance="a", site="north", kind="forecast", severity="critical", direction="down"}
        values: _ _ _ _ 1 1 1 stale
      - series: rampwatch_alerts_firing{instance="b", site="north", kind="forecast", severity="critical", direction="down"}
        values: _ _ _ _ _ _ 1 1 stale
    alert_rule_test:
      - { eval_time: 1m, alertname: RampLikely, exp_alerts: [] }
      - eval_time: 3m
        alertname: RampLikely
        exp_alerts:
          - exp_labels: { site: north, kind: forecast, direction: down, severity: warning, team: control-room }
            exp_annotations:
              summary: north is likely to ramp down
              runbook_url: docs/runbook.md#ramplikely
      - { eval_time: 3m, alertname: SevereRampLikely, exp_alerts: [] }
      - eval_time: 6m
        alertname: RampLikely
        exp_alerts:
          - exp_labels: { site: north, kind: forecast, direction: down, severity: warning, team: control-room }
            exp_annotations:
              summary: north is likely to ramp down
              runbook_url: docs/runbook.md#ramplikely
      - eval_time: 6m
        alertname: SevereRampLikely
        exp_alerts:
          - exp_labels: { site: north, kind: forecast, direction: down, severity: critical, team: control-room }
            exp_annotations:
              summary: north is likely to ramp down by over twice its threshold
              runbook_url: docs/runbook.md#severeramplikely
      - { eval_time: 9m, alertname: RampLikely, exp_alerts: [] }
      - { eval_time: 9m, alertname: SevereRampLikely, exp_alerts: [] }

  - name: a faulty feed is no ramp
    interval: 1m
    input_series:
      - series: rampwatch_alerts_firing{instance="a", site="north", kind="data", severity="warning", reason="stale"}
        values: 1 1 1 stale
    alert_rule_test:
      - eval_time: 2m
        alertname: FeedFaulty
        exp_alerts:
          - exp_labels: { site: north, kind: data, reason: stale, severity: warning, team: control-room }
            exp_annotations:
              summary: The feed of north is at fault (stale)
              runbook_url: docs/runbook.md#feedfaulty
      - { eval_time: 2m, alertname: RampUnderWay, exp_alerts: [] }
      - { eval_time: 4m, alertname: FeedFaulty, exp_alerts: [] }

  - name: only a relaxed plan is reported
    interval: 1m
    input_series:
      - series: rampwatch_setpoint_status{site="north", mode="plan", status="relaxed"}
        values: 1 1 stale
      - series: rampwatch_setpoint_status{site="south", mode="plan", status="optimal"}
        values: 1x5
    alert_rule_test:
      - eval_time: 1m
        alertname: PlanMissesLimit
        exp_alerts:
          - exp_labels: { site: north, severity: warning, team: control-room }
            exp_annotations:
              summary: No plan for north keeps every limit
              runbook_url: docs/runbook.md#planmisseslimit
      - { eval_time: 3m, alertname: PlanMissesLimit, exp_alerts: [] }

  - name: expiry goes by the readings' own times, across workers
    interval: 1m
    input_series:
      - series: rampwatch_last_reading_timestamp_seconds{instance="a", site="north"}
        values: 900x9 1800x20
      - series: rampwatch_setpoint_expiry_timestamp_seconds{instance="b", site="north"}
        values: 1800x19 2700x10
    alert_rule_test:
      - { eval_time: 9m, alertname: SetpointExpired, exp_alerts: [] }
      - { eval_time: 14m, alertname: SetpointExpired, exp_alerts: [] }
      - eval_time: 16m
        alertname: SetpointExpired
        exp_alerts:
          - exp_labels: { site: north, severity: warning, team: control-room }
            exp_annotations:
              summary: The set-point of north has expired, and no new one has come
              runbook_url: docs/runbook.md#setpointexpired
      - { eval_time: 21m, alertname: SetpointExpired, exp_alerts: [] }
