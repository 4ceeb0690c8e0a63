# promtool test rules config/prometheus/tests/*.yml
rule_files: [../rules/recording.yml, ../rules/pipeline.yml]
evaluation_interval: 1m
group_eval_order: [rampwatch-recording, rampwatch-pipeline]

tests:
  - name: one worker goes, and then the other
    interval: 1m
    input_series:
      - series: up{job="rampwatch", instance="a"}
        values: 1 0x10
      - series: up{job="rampwatch", instance="b"}
        values: 1x5 0x5
      - series: up{job="other", instance="c"}
        values: 1x11
    alert_rule_test:
      - { eval_time: 2m, alertname: WorkerDown, exp_alerts: [] }
      - eval_time: 4m
        alertname: WorkerDown
        exp_alerts:
          - exp_labels: { job: rampwatch, instance: a, severity: warning, team: platform }
            exp_annotations:
              summary: Worker a does not answer
              runbook_url: docs/runbook.md#workerdown
      - { eval_time: 4m, alertname: MonitorDown, exp_alerts: [] }
      - eval_time: 8m
        alertname: MonitorDown
        exp_alerts:
          - exp_labels: { severity: critical, team: platform }
            exp_annotations:
              summary: No worker answers, so no ramp is being watched
              runbook_url: docs/runbook.md#monitordown

  - name: a short outage passes, and a long one does not
    interval: 1m
    input_series:
      - series: rampwatch_ready{instance="a"}
        values: 0 0 1 1 0x5
    alert_rule_test:
      - { eval_time: 3m, alertname: WorkerNotReady, exp_alerts: [] }
      - eval_time: 8m
        alertname: WorkerNotReady
        exp_alerts:
          - exp_labels: { instance: a, severity: critical, team: platform }
            exp_annotations:
              summary: Worker a is not consuming readings
              runbook_url: docs/runbook.md#workernotready

  - name: a worker's sites are not taken over
    interval: 1m
    input_series:
      - series: rampwatch_configured_sites{instance="a"}
        values: 5x20
      - series: rampwatch_owned_sites{instance="a", agent="ramps"}
        values: 3x20
      - series: rampwatch_owned_sites{instance="a", agent="forecast"}
        values: 5x20
      - series: rampwatch_owned_sites{instance="b", agent="ramps"}
        values: 2x7 stale
    alert_rule_test:
      - { eval_time: 7m, alertname: SitesUnwatched, exp_alerts: [] }
      - eval_time: 14m
        alertname: SitesUnwatched
        exp_alerts:
          - exp_labels: { severity: critical, team: platform }
            exp_annotations:
              summary: No ramps agent serves 2 of the sites
              runbook_url: docs/runbook.md#sitesunwatched

  - name: no worker runs the ramps agent
    interval: 1m
    input_series:
      - series: rampwatch_configured_sites{instance="a"}
        values: 5x10
    alert_rule_test:
      - eval_time: 6m
        alertname: SitesUnwatched
        exp_alerts:
          - exp_labels: { severity: critical, team: platform }
            exp_annotations:
              summary: No ramps agent serves 5 of the sites
              runbook_url: docs/runbook.md#sitesunwatched

  - name: lag adds up over workers, and a burst passes
    interval: 1m
    input_series:
      - series: rampwatch_lag_messages{instance="a", agent="forecast"}
        values: 600x15
      - series: rampwatch_lag_messages{instance="b", agent="forecast"}
        values: 600x15
      - series: rampwatch_lag_messages{instance="a", agent="ramps"}
        values: 9000x5 0x10
    alert_rule_test:
      - { eval_time: 5m, alertname: AgentBehind, exp_alerts: [] }
      - eval_time: 12m
        alertname: AgentBehind
        exp_alerts:
          - exp_labels: { agent: forecast, severity: warning, team: platform }
            exp_annotations:
              summary: The forecast agent is over 1,000 messages behind
              runbook_url: docs/runbook.md#agentbehind

  - name: batches turn slow
    interval: 1m
    input_series:
      - series: rampwatch_latency_seconds_bucket{agent="ramps", le="5"}
        values: 0+10x15 150x20
      - series: rampwatch_latency_seconds_bucket{agent="ramps", le="15"}
        values: 0+10x36
      - series: rampwatch_latency_seconds_bucket{agent="ramps", le="+Inf"}
        values: 0+10x36
    alert_rule_test:
      - { eval_time: 15m, alertname: AlertsLate, exp_alerts: [] }
      - eval_time: 30m
        alertname: AlertsLate
        exp_alerts:
          - exp_labels: { agent: ramps, severity: warning, team: platform }
            exp_annotations:
              summary: Readings take over 5 seconds to raise their alerts
              runbook_url: docs/runbook.md#alertslate

  - name: one failure is reported for a quarter of an hour
    interval: 1m
    input_series:
      - series: rampwatch_failures_total{agent="control"}
        values: 0x4 1x30
    alert_rule_test:
      - { eval_time: 4m, alertname: AgentFailing, exp_alerts: [] }
      - eval_time: 6m
        alertname: AgentFailing
        exp_alerts:
          - exp_labels: { agent: control, severity: warning, team: platform }
            exp_annotations:
              summary: The control agent failed or hung
              runbook_url: docs/runbook.md#agentfailing
      - { eval_time: 25m, alertname: AgentFailing, exp_alerts: [] }

  - name: the first rejection is seen, and a restart is none
    interval: 1m
    input_series:
      - series: rampwatch_rejected_total{reason="bad_time"}
        values: 0x4 1x4 0x40
    alert_rule_test:
      - { eval_time: 4m, alertname: RecordsRejected, exp_alerts: [] }
      - eval_time: 6m
        alertname: RecordsRejected
        exp_alerts:
          - exp_labels: { reason: bad_time, severity: warning, team: platform }
            exp_annotations:
              summary: Records are being rejected (bad_time)
              runbook_url: docs/runbook.md#recordsrejected
      - { eval_time: 45m, alertname: RecordsRejected, exp_alerts: [] }

  - name: a bad half day of forecasts
    interval: 1m
    input_series:
      - series: rampwatch_forecast_skill_ratio{site="north"}
        values: -0.1+0x740
      - series: rampwatch_forecast_skill_ratio{site="south"}
        values: 0.2x740
    alert_rule_test:
      - { eval_time: 11h, alertname: ForecastWorseThanFallback, exp_alerts: [] }
      - eval_time: 12h10m
        alertname: ForecastWorseThanFallback
        exp_alerts:
          - exp_labels: { site: north, severity: warning, team: platform }
            exp_annotations:
              summary: The forecasts of north have been worse than persistence for 12 hours
              runbook_url: docs/runbook.md#forecastworsethanfallback

  - name: the limiter stands in for long
    interval: 1m
    input_series:
      - series: rampwatch_setpoint_status{site="north", mode="reactive", status="optimal"}
        values: 1x40
      - series: rampwatch_setpoint_status{site="south", mode="plan", status="optimal"}
        values: 1x40
    alert_rule_test:
      - { eval_time: 20m, alertname: ControlOnFallback, exp_alerts: [] }
      - eval_time: 35m
        alertname: ControlOnFallback
        exp_alerts:
          - exp_labels: { site: north, severity: warning, team: platform }
            exp_annotations:
              summary: The set-points of north come from the reactive limiter
              runbook_url: docs/runbook.md#controlonfallback

  - name: a dead receiver is reported, and a shaky one is not
    interval: 1m
    input_series:
      - series: rampwatch_webhook_posts_total{webhook="dead", outcome="failed"}
        values: 0+2x20
      - series: rampwatch_webhook_posts_total{webhook="dead", outcome="delivered"}
        values: 7x20
      - series: rampwatch_webhook_posts_total{webhook="shaky", outcome="failed"}
        values: 0+2x20
      - series: rampwatch_webhook_posts_total{webhook="shaky", outcome="delivered"}
        values: 0+1x20
    alert_rule_test:
      - { eval_time: 3m, alertname: WebhookFailing, exp_alerts: [] }
      - eval_time: 10m
        alertname: WebhookFailing
        exp_alerts:
          - exp_labels: { webhook: dead, severity: critical, team: platform }
            exp_annotations:
              summary: Webhook dead takes no deliveries
              runbook_url: docs/runbook.md#webhookfailing

  - name: a feed is away for long, and then returns
    interval: 1m
    input_series:
      - series: rampwatch_feed_up{site="north", feed="weather"}
        values: 1 0x20 1x5
      - series: rampwatch_feed_up{site="north", feed="source"}
        values: 1x27
    alert_rule_test:
      - { eval_time: 10m, alertname: PollFailing, exp_alerts: [] }
      - eval_time: 18m
        alertname: PollFailing
        exp_alerts:
          - exp_labels: { site: north, feed: weather, severity: warning, team: platform }
            exp_annotations:
              summary: The weather feed of north cannot be polled
              runbook_url: docs/runbook.md#pollfailing
      - { eval_time: 24m, alertname: PollFailing, exp_alerts: [] }

  - name: an event is dropped
    interval: 1m
    input_series:
      - series: rampwatch_webhook_posts_total{webhook="dispatch", outcome="dropped"}
        values: 0x4 1x10
    alert_rule_test:
      - { eval_time: 4m, alertname: WebhookDroppedEvents, exp_alerts: [] }
      - eval_time: 6m
        alertname: WebhookDroppedEvents
        exp_alerts:
          - exp_labels: { webhook: dispatch, severity: warning, team: platform }
            exp_annotations:
              summary: Webhook dispatch has lost events
              runbook_url: docs/runbook.md#webhookdroppedevents

  - name: one master on any worker is enough
    interval: 1m
    input_series:
      - series: rampwatch_outstation_connections{instance="a", protocol="iec104"}
        values: 0x30
      - series: rampwatch_outstation_connections{instance="b", protocol="iec104"}
        values: 1x14 0x15
    alert_rule_test:
      - { eval_time: 14m, alertname: NoMasterConnected, exp_alerts: [] }
      - eval_time: 26m
        alertname: NoMasterConnected
        exp_alerts:
          - exp_labels: { protocol: iec104, severity: warning, team: platform }
            exp_annotations:
              summary: No master is connected to the outstation
              runbook_url: docs/runbook.md#nomasterconnected

  - name: the archive goes away and catches up
    interval: 1m
    input_series:
      - series: rampwatch_archive_backlog_age_seconds{instance="a"}
        values: 0+60x14 0x5
    alert_rule_test:
      - { eval_time: 8m, alertname: ArchiveBehind, exp_alerts: [] }
      - eval_time: 12m
        alertname: ArchiveBehind
        exp_alerts:
          - exp_labels: { severity: warning, team: platform }
            exp_annotations:
              summary: The archive has taken nothing for ten minutes
              runbook_url: docs/runbook.md#archivebehind
      - { eval_time: 16m, alertname: ArchiveBehind, exp_alerts: [] }
