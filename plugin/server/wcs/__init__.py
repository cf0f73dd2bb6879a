"""Private: WCS 2.0.1."""
