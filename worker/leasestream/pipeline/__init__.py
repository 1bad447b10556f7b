"""The Faust app: the router, the decider and its commit."""
