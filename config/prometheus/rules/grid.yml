# For the control room. The monitor decides what a ramp is, by each site's settings, so no threshold stands here.
# Groups page on their incidents. Only a site that is in no group pages on its own alerts.
# A warning goes on firing when its episode turns critical, or Alertmanager would announce it as resolved.
groups:
  - name: rampwatch-grid
    rules:
      - alert: RampIncident
        expr: max by (site, kind, direction) (group_incident:rampwatch_incidents_firing:max{kind="ramp"})
        labels: { severity: warning, team: control-room }
        annotations:
          summary: "{{ $labels.site }} has a ramp incident, {{ $labels.direction }}"
          runbook_url: docs/runbook.md#rampincident

      - alert: SevereRampIncident
        expr: max by (site, kind, direction) (group_incident:rampwatch_incidents_firing:max{kind="ramp", severity="critical"})
        labels: { severity: critical, team: control-room }
        annotations:
          summary: "{{ $labels.site }} has a critical ramp incident, {{ $labels.direction }}"
          runbook_url: docs/runbook.md#severerampincident

      - alert: ForecastIncident
        expr: max by (site, kind, direction) (group_incident:rampwatch_incidents_firing:max{kind="forecast"})
        labels: { severity: warning, team: control-room }
        annotations:
          summary: "{{ $labels.site }} as a whole is likely to ramp {{ $labels.direction }}"
          runbook_url: docs/runbook.md#forecastincident

      - alert: SevereForecastIncident
        expr: max by (site, kind, direction) (group_incident:rampwatch_incidents_firing:max{kind="forecast", severity="critical"})
        labels: { severity: critical, team: control-room }
        annotations:
          summary: "{{ $labels.site }} as a whole is likely to have a severe ramp {{ $labels.direction }}"
          runbook_url: docs/runbook.md#severeforecastincident

      - alert: DataIncident
        expr: max by (site, kind, direction) (group_incident:rampwatch_incidents_firing:max{kind="data"})
        labels: { severity: warning, team: control-room }
        annotations:
          summary: "Faults hide part of {{ $labels.site }}"
          runbook_url: docs/runbook.md#dataincident

      - alert: SevereDataIncident
        expr: max by (site, kind, direction) (group_incident:rampwatch_incidents_firing:max{kind="data", severity="critical"})
        labels: { severity: critical, team: control-room }
        annotations:
          summary: "Faults hide much of {{ $labels.site }}"
          runbook_url: docs/runbook.md#severedataincident

      - alert: RampUnderWay
        expr: max by (site, kind, direction) (ungrouped_alert:rampwatch_alerts_firing:max{kind="ramp"})
        labels: { severity: warning, team: control-room }
        annotations:
          summary: "{{ $labels.site }} is ramping {{ $labels.direction }}"
          runbook_url: docs/runbook.md#rampunderway

      - alert: SevereRampUnderWay
        expr: max by (site, kind, direction) (ungrouped_alert:rampwatch_alerts_firing:max{kind="ramp", severity="critical"})
        labels: { severity: critical, team: control-room }
        annotations:
          summary: "{{ $labels.site }} is ramping {{ $labels.direction }} by over twice its threshold"
          runbook_url: docs/runbook.md#severerampunderway

      - alert: IntenseRamp
        expr: max by (site, kind, direction) (ungrouped_alert:rampwatch_alerts_firing:max{kind="rif"})
        labels: { severity: warning, team: control-room }
        annotations:
          summary: "{{ $labels.site }} ramped {{ $labels.direction }} by nearly the most seen at this time of day"
          runbook_url: docs/runbook.md#intenseramp

      - alert: RecordRamp
        expr: max by (site, kind, direction) (ungrouped_alert:rampwatch_alerts_firing:max{kind="rif", severity="critical"})
        labels: { severity: critical, team: control-room }
        annotations:
          summary: "{{ $labels.site }} ramped {{ $labels.direction }} by a record for this time of day"
          runbook_url: docs/runbook.md#recordramp

      - alert: RampLikely
        expr: max by (site, kind, direction) (ungrouped_alert:rampwatch_alerts_firing:max{kind="forecast"})
        labels: { severity: warning, team: control-room }
        annotations:
          summary: "{{ $labels.site }} is likely to ramp {{ $labels.direction }}"
          runbook_url: docs/runbook.md#ramplikely

      - alert: SevereRampLikely
        expr: max by (site, kind, direction) (ungrouped_alert:rampwatch_alerts_firing:max{kind="forecast", severity="critical"})
        labels: { severity: critical, team: control-room }
        annotations:
          summary: "{{ $labels.site }} is likely to ramp {{ $labels.direction }} by over twice its threshold"
          runbook_url: docs/runbook.md#severeramplikely

      - alert: FeedFaulty
        expr: max by (site, kind, reason) (ungrouped_alert:rampwatch_alerts_firing:max{kind="data"})
        labels: { severity: warning, team: control-room }
        annotations:
          summary: "The feed of {{ $labels.site }} is at fault ({{ $labels.reason }})"
          runbook_url: docs/runbook.md#feedfaulty

      - alert: PlanMissesLimit
        expr: max by (site) (rampwatch_setpoint_status{status="relaxed"})
        labels: { severity: warning, team: control-room }
        annotations:
          summary: "No plan for {{ $labels.site }} keeps every limit"
          runbook_url: docs/runbook.md#planmisseslimit

      - alert: SetpointExpired
        expr: |-
          max by (site) (rampwatch_last_reading_timestamp_seconds)
            >= max by (site) (rampwatch_setpoint_expiry_timestamp_seconds)
        for: 5m
        labels: { severity: warning, team: control-room }
        annotations:
          summary: "The set-point of {{ $labels.site }} has expired, and no new one has come"
          runbook_url: docs/runbook.md#setpointexpired
