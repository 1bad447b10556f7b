"""The state machine of one market: commands in, decisions out. No I/O, clock or global randomness."""
