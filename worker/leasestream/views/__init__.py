"""A planner's questions, answered as plain data. `fold` digests a ledger into rows, `past` reads them, and each view
has a module. The live pages and the report differ only in where the rows are kept."""
