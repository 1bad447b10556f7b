"""Every bound on input. docs/limits.md lists them for users."""

FACILITIES = 10_000
FACILITIES_EVER = 16_384  # counts withdrawn ones too: a facility's index takes 14 bits
SERVICES = 256
LEASE_TYPES = 32
LEASE_DAYS = 3_660
OFFERS = 400_000
NAME_CHARS = 256
CATALOG_BYTES = 128 * 2**20
EVENT_BYTES = 2**20
NESTING = 128
AMOUNT_DIGITS = 14  # in minor units, so that every amount is exact in a float

FUTURE_MINUTES = 5
AHEAD_DAYS = 180
BEHIND_DAYS = 35
