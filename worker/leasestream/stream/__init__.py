"""The worker and the Kafka side of the commands. docs/architecture.md is the map."""
