"""What the commands and the client do to a running Leasestream from outside."""
