"""The policies. They choose leases; the market does the billing."""
