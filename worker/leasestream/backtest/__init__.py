"""Files in, ledger out: replays, the audit, the offline optimum and reports."""
