"""`leasestream move`: taking markets to a new prefix. `steps` has the order, and why a kill after any step is safe."""
