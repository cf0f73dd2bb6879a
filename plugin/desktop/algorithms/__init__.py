"""Private: the Processing algorithms. Their ids and parameter names are public."""
