"""Files as people save them: catalogs, arrivals and ledgers."""
