# For whoever keeps the monitor running.
groups:
  - name: rampwatch-pipeline
    rules:
      - alert: MonitorDown
        expr: absent(up{job="rampwatch"} == 1)
        for: 1m
        labels: { severity: critical, team: platform }
        annotations:
          summary: "No worker answers, so no ramp is being watched"
          runbook_url: docs/runbook.md#monitordown

      - alert: WorkerDown
        expr: up{job="rampwatch"} == 0
        for: 2m
        labels: { severity: warning, team: platform }
        annotations:
          summary: "Worker {{ $labels.instance }} does not answer"
          runbook_url: docs/runbook.md#workerdown

      - alert: WorkerNotReady
        expr: rampwatch_ready == 0
        for: 3m
        labels: { severity: critical, team: platform }
        annotations:
          summary: "Worker {{ $labels.instance }} is not consuming readings"
          runbook_url: docs/runbook.md#workernotready

      - alert: SitesUnwatched
        expr: max(rampwatch_configured_sites) - (sum(rampwatch_owned_sites{agent="ramps"}) or vector(0)) > 0
        for: 5m
        labels: { severity: critical, team: platform }
        annotations:
          summary: "No ramps agent serves {{ $value }} of the sites"
          runbook_url: docs/runbook.md#sitesunwatched

      - alert: AgentBehind
        expr: sum by (agent) (rampwatch_lag_messages) > 1000
        for: 10m
        labels: { severity: warning, team: platform }
        annotations:
          summary: "The {{ $labels.agent }} agent is over 1,000 messages behind"
          runbook_url: docs/runbook.md#agentbehind

      - alert: AlertsLate
        expr: agent:rampwatch_latency_seconds:p99_5m{agent="ramps"} > 5
        for: 10m
        labels: { severity: warning, team: platform }
        annotations:
          summary: "Readings take over 5 seconds to raise their alerts"
          runbook_url: docs/runbook.md#alertslate

      - alert: AgentFailing
        expr: sum by (agent) (increase(rampwatch_failures_total[15m])) > 0
        labels: { severity: warning, team: platform }
        annotations:
          summary: "The {{ $labels.agent }} agent failed or hung"
          runbook_url: docs/runbook.md#agentfailing

      - alert: RecordsRejected
        expr: sum by (reason) (increase(rampwatch_rejected_total[30m])) > 0
        labels: { severity: warning, team: platform }
        annotations:
          summary: "Records are being rejected ({{ $labels.reason }})"
          runbook_url: docs/runbook.md#recordsrejected

      - alert: ArchiveBehind
        expr: max(rampwatch_archive_backlog_age_seconds) > 300
        for: 5m
        labels: { severity: warning, team: platform }
        annotations:
          summary: "The archive has taken nothing for ten minutes"
          runbook_url: docs/runbook.md#archivebehind

      - alert: ForecastWorseThanFallback
        expr: max by (site) (rampwatch_forecast_skill_ratio) < 0
        for: 12h
        labels: { severity: warning, team: platform }
        annotations:
          summary: "The forecasts of {{ $labels.site }} have been worse than persistence for 12 hours"
          runbook_url: docs/runbook.md#forecastworsethanfallback

      - alert: ControlOnFallback
        expr: max by (site) (rampwatch_setpoint_status{mode="reactive"})
        for: 30m
        labels: { severity: warning, team: platform }
        annotations:
          summary: "The set-points of {{ $labels.site }} come from the reactive limiter"
          runbook_url: docs/runbook.md#controlonfallback

      - alert: PollFailing
        expr: max by (site, feed) (rampwatch_feed_up) == 0
        for: 15m
        labels: { severity: warning, team: platform }
        annotations:
          summary: "The {{ $labels.feed }} feed of {{ $labels.site }} cannot be polled"
          runbook_url: docs/runbook.md#pollfailing

      - alert: WebhookFailing
        expr: |-
          sum by (webhook) (increase(rampwatch_webhook_posts_total{outcome="failed"}[5m])) > 0
            unless sum by (webhook) (increase(rampwatch_webhook_posts_total{outcome="delivered"}[5m])) > 0
        for: 5m
        labels: { severity: critical, team: platform }
        annotations:
          summary: "Webhook {{ $labels.webhook }} takes no deliveries"
          runbook_url: docs/runbook.md#webhookfailing

      - alert: WebhookDroppedEvents
        expr: sum by (webhook) (increase(rampwatch_webhook_posts_total{outcome="dropped"}[30m])) > 0
        labels: { severity: warning, team: platform }
        annotations:
          summary: "Webhook {{ $labels.webhook }} has lost events"
          runbook_url: docs/runbook.md#webhookdroppedevents

      - alert: NoMasterConnected
        expr: sum by (protocol) (rampwatch_outstation_connections) == 0
        for: 10m
        labels: { severity: warning, team: platform }
        annotations:
          summary: "No master is connected to the outstation"
          runbook_url: docs/runbook.md#nomasterconnected
