"""The policies that raise and round edge values, as Markarian and Khallouf do, and the graph that they work on."""
