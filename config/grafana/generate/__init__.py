"""Grafana's dashboards as code. `python -m config.grafana.generate` writes them to config/grafana/dashboards."""
