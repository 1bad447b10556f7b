"""Metrics, health, HTTP and logs."""
