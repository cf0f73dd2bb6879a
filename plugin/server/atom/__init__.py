"""Private: INSPIRE's Atom download service."""
