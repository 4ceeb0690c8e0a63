"""The two stand-ins in docker-compose.yml: a simulated fleet, and a receiver for Alertmanager."""
