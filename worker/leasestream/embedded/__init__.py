"""Local servers and sample data, for the demo."""
