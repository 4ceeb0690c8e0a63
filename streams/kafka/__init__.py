"""Kafka: how to reach it, its topics, and publishing to them."""
