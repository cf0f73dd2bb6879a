"""Private: WMS 1.3.0."""
