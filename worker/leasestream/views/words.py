"""The contract's codes in plain words."""

REASONS = {
    "forecast": "Expected demand made this length the cheapest",
    "no_lease_in_reach": "A client had no leased place in reach",
    "saves_dormant_fees": "It cost less than the dormant fees that it saves",
    "guard": "The guard stepped in to keep the worst case bounded",
    "threshold": "Demand here had added up to enough to pay for it",
    "cheapest_path": "It was the cheapest way to serve a client",
    "nearest": "It was the nearest to a client",
    "optimum": "Chosen in hindsight",
    "renewal": "Renewed for clients who stayed overnight",
    "already_held": "Already held, and not billed",
    "dormancy_term": "Resting for a term cost less than the daily fees",
    "credited": "Credited in full, and ended early",
    "withdrawn": "Already held, until a new catalog changed it",
}

POLICIES = {
    "guarded": "Follows the planner, and falls back on a rule with a worst-case guarantee if the planner does badly.",
    "planner": "Forecasts demand, and buys the leases that it expects to cost least.",
    "competitive": "Buys at random thresholds as demand adds up, with no forecast and a proven worst case.",
    "deterministic": "Buys as demand adds up, with no forecast and no chance, and has a proven worst case.",
    "paper": "The algorithm exactly as Markarian and Khallouf printed it.",
    "greedy": "Pays the least that it can for each client, with no thought of the next.",
    "nearest": "Sends each client to the nearest facility, and takes its longest lease.",
    "hindsight": "The best plan found by someone who knows every arrival in advance.",
}

_MEND = "Mend the producer, and have it send the event again."
_RESEND = "then send them again with leasestream rejections --resend."
# What happened, and what to do.
CAUSES = {
    "not_json": ("Not JSON", _MEND),
    "empty": ("Empty message", "Look for a producer that writes null values or tombstones to the topic."),
    "too_large": ("Too large", "Leave out fields that Leasestream does not read, and send the event again."),
    "invalid_field": ("A field is missing or wrong", _MEND),
    "unknown_market": ("No such market", f"Check the name, or apply the market's catalog and {_RESEND}"),
    "unknown_service": ("No such service", f"Check the name, or add the service to the catalog and {_RESEND}"),
    "unknown_facility": ("No such facility", f"Check the name, or add the facility to the catalog and {_RESEND}"),
    "unreachable": ("Nothing open in reach", f"Widen max_km, add an offer or shorten a closure, {_RESEND}"),
    "no_room": ("No room", f"Raise an offer's units, or add an overflow facility with a flat_cost, {_RESEND}"),
    "implausible_location": ("Implausible location", "Check that the producer does not swap or omit lat and lon."),
    "id_conflict": ("Id used twice", "Give each arrival an id of its own, and send it again under the new id."),
    "in_future": ("Dated in the future", "Check the producer's clock and time zone."),
    "too_far_ahead": ("Dated too far ahead", f"Check the date. If it is right, close the days between, {_RESEND}"),
    "too_old": ("Dated too long ago", "Its day was closed long since. Send it with today's date if it still counts."),
    "outside_term": ("Outside the market's dates", f"Check the date, or move the catalog's end and {_RESEND}"),
    "market_ended": ("The market has ended", "Stop the producer, or point it at a market that is open."),
}
