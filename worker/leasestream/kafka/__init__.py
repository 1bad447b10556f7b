"""Kafka, with no word of markets."""
