"""What users see: the catalog, arrivals, ledger records and money."""
