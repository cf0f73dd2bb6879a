"""Private: WMS 1.3.0 and 1.1.1."""
