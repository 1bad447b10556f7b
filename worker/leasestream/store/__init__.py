"""The stored formats, and the Redis-backed tables."""
