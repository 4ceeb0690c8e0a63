# promtool test rules config/prometheus/tests/*.yml
rule_files: [../rules/recording.yml]
evaluation_interval: 1m

tests:
  - name: a site that two workers show is counted once, a group is not added to its members, and a silent one adds capacity but no power
    interval: 1m
    input_series:
      - series: rampwatch_power_watts{instance="a", site="north"}
        values: 40e6
      - series: rampwatch_power_watts{instance="b", site="north"}
        values: 40e6
      - series: rampwatch_power_watts{instance="b", site="south"}
        values: 5e6
      - series: rampwatch_capacity_watts{instance="a", site="north"}
        values: 160e6
      - series: rampwatch_capacity_watts{instance="b", site="north"}
        values: 160e6
      - series: rampwatch_capacity_watts{instance="b", site="silent"}
        values: 20e6
      - series: rampwatch_site_info{instance="a", site="all", role="outermost"}
        values: "1"
      - series: rampwatch_power_watts{instance="a", site="all"}
        values: 45e6
    promql_expr_test:
      - expr: fleet:rampwatch_power_watts:sum
        exp_samples: [{ labels: "fleet:rampwatch_power_watts:sum", value: 45e6 }]
      - expr: fleet:rampwatch_capacity_watts:sum
        exp_samples: [{ labels: "fleet:rampwatch_capacity_watts:sum", value: 180e6 }]
      - expr: site:power_per_capacity:ratio
        exp_samples: [{ labels: 'site:power_per_capacity:ratio{site="north"}', value: 0.25 }]

  - name: an idle agent has no latency, rather than NaN
    interval: 1m
    input_series:
      - series: rampwatch_latency_seconds_bucket{agent="control", le="1"}
        values: 3x5
      - series: rampwatch_latency_seconds_bucket{agent="control", le="+Inf"}
        values: 3x5
    promql_expr_test:
      - { expr: "agent:rampwatch_latency_seconds:p99_5m", eval_time: 5m, exp_samples: [] }
