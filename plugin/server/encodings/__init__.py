"""Private: batches of features as text, for the WFS and for feature info."""
