"""For whoever runs the monitor: its workers, their lag, and their sources and outlets."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from config.grafana.generate import panels
from config.grafana.generate.panels import graph, number


def pipeline_dashboard() -> Dashboard:
    shown = [
        number("Workers ready", "Workers that are consuming readings.", "sum(rampwatch_ready) or vector(0)"),
        number(
            "Workers not ready",
            "Down, or waiting for Redis, Kafka or their partitions.",
            'count(up{job="rampwatch"}) - (sum(rampwatch_ready) or vector(0))',
            thresholds=panels.ANY_IS_CRITICAL,
        ),
        number(
            "Sites unwatched",
            "In the settings, but served by no ramps agent.",
            'clamp_min(max(rampwatch_configured_sites) - (sum(rampwatch_owned_sites{agent="ramps"}) or vector(0)), 0)',
            thresholds=panels.ANY_IS_CRITICAL,
        ),
        number(
            "Rejected, past hour",
            "The topic rampwatch.rejected says what to change in each.",
            "round(sum(increase(rampwatch_rejected_total[1h])))",
            thresholds=panels.ANY_IS_WARNING,
        ),
        number(
            "Failures, past hour",
            "Forecasts, trainings or solves that threw or hung.",
            "round(sum(increase(rampwatch_failures_total[1h])))",
            thresholds=panels.ANY_IS_WARNING,
        ),
        number(
            "Time to alert",
            "99th percentile, from sending a reading to publishing its alerts.",
            'histogram_quantile(0.99, sum by (le) (rate(rampwatch_latency_seconds_bucket{agent="ramps"}[1h])))',
            "s",
            decimals=1,
            thresholds={5: panels.ORANGE},
        ),
        graph(
            "Readings",
            "Accepted, by worker.",
            {"{{instance}}": "sum by (instance) (rate(rampwatch_readings_total[$__rate_interval]))"},
            "cps",
        ),
        graph(
            "Messages waiting",
            "A line that keeps rising calls for another worker.",
            {"{{agent}}": "sum by (agent) (rampwatch_lag_messages)"},
            "short",
        ),
        graph("Sites owned", "Which worker serves how many.", {"{{instance}} {{agent}}": "rampwatch_owned_sites"}),
        graph(
            "Latency, 99th percentile",
            "From sending a batch's oldest message to publishing its outputs.",
            {"{{agent}}": "agent:rampwatch_latency_seconds:p99_5m"},
            "s",
        ),
        graph(
            "Time spent on batches",
            "Near 100 %, the agent has no room left.",
            {"{{agent}}": "max by (agent) (rate(rampwatch_batch_duration_seconds_sum[$__rate_interval]))"},
            "percentunit",
        ),
        graph(
            "Readings skipped",
            "An agent that is behind answers only each site's newest reading.",
            {"{{agent}}": "sum by (agent) (rate(rampwatch_skipped_total[$__rate_interval]))"},
            "cps",
        ),
        graph(
            "Rejections",
            "By reason.",
            {"{{reason}}": "sum by (reason) (rate(rampwatch_rejected_total[$__rate_interval])) > 0"},
            "cps",
        ).no_value("Nothing was rejected"),
        graph(
            "Sites by forecast origin",
            "mgmn is the network; anything else is a fallback.",
            {"{{origin}}": "count by (origin) (max by (site, origin) (rampwatch_forecast_origin))"},
        ),
        graph(
            "Plans in the past hour",
            "By the solver, or by the reactive limiter in its place.",
            {"{{mode}}": "round(sum by (mode) (increase(rampwatch_plans_total[1h])))"},
        ),
        graph(
            "CPU",
            "Cores in use, by worker.",
            {"{{instance}}": 'rate(process_cpu_seconds_total{job="rampwatch"}[$__rate_interval])'},
        ),
        graph(
            "Memory",
            "Resident, by worker.",
            {"{{instance}}": 'process_resident_memory_bytes{job="rampwatch"}'},
            "bytes",
        ),
        graph(
            "Polls failing",
            "Sites whose public feed or file could not be read at the last poll.",
            {"{{feed}}": "count by (feed) (rampwatch_feed_up == 0)"},
        ).no_value("No poll is failing"),
        graph(
            "Webhook posts",
            "Only where the settings have a webhook.",
            {
                "{{webhook}} {{outcome}}": (
                    "sum by (webhook, outcome) (rate(rampwatch_webhook_posts_total[$__rate_interval]))"
                )
            },
            "cps",
        ),
        graph(
            "Webhook backlog",
            "Events that wait in Redis. Only where the settings have a webhook.",
            {"{{webhook}}": "max by (webhook) (rampwatch_webhook_backlog_messages)"},
            "short",
        ),
        graph(
            "IEC 104 masters",
            "Only where the settings have an outstation.",
            {"{{instance}}": "rampwatch_outstation_connections"},
        ),
        graph(
            "Archive delay",
            "How long the oldest record has waited to be archived.",
            {"Oldest": "max(rampwatch_archive_backlog_age_seconds)"},
            "s",
        ),
    ]
    return panels.new_dashboard("Pipeline", shown)
