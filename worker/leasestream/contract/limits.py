"""Every bound on input. docs/files.md lists them for users."""

FACILITIES = 10_000
FACILITIES_EVER = 16_384  # counts withdrawn ones too: a facility's index takes 14 bits
SERVICES = 256
LEASE_TYPES = 32
LEASE_DAYS = 3_660
UNITS = 100_000  # of one offer
CAPACITY = 10**9
OFFERS = 400_000
NAME_CHARS = 256
CATALOG_BYTES = 128 * 2**20
EVENT_BYTES = 2**20
NESTING = 128
AMOUNT_DIGITS = 14  # in minor units, so that every amount is exact in a float

FUTURE_MINUTES = 5
OPEN_STAY_DAYS = 365  # unless the catalog says otherwise
HISTORY_DAYS = 1_100  # of a warm start
AHEAD_DAYS = 180
LATE_DAYS = 35
