"""Private: coverages from a WCS."""
