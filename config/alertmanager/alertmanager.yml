# Both receivers post to the stack's `pager`, which only logs. Put your own in their place.
route:
  receiver: platform
  group_by: [alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 4h
  routes:
    # Alerts of one name leave as one notification, within seconds.
    - matchers: [team="control-room"]
      receiver: control-room
      group_wait: 2s
      group_interval: 1m
      repeat_interval: 1h

inhibit_rules:
  # An episode that has turned critical is not also a warning.
  - source_matchers: [team="control-room", severity="critical"]
    target_matchers: [team="control-room", severity="warning"]
    equal: [site, kind, direction]
  - source_matchers: [alertname="MonitorDown"]
    target_matchers: [alertname="WorkerDown"]
  - source_matchers: [alertname="WorkerNotReady"]
    target_matchers: [alertname=~"SitesUnwatched|AgentBehind|AlertsLate"]

receivers:
  - name: control-room
    webhook_configs:
      - url: http://pager:5001/control-room
        send_resolved: true
  - name: platform
    webhook_configs:
      - url: http://pager:5001/platform
        send_resolved: true
