"""Private: tiles, from drawing to the store."""
