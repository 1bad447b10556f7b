"""The live pages, the report and the graph's picture. None fetches anything from outside."""
