"""Private: WFS 2.0.0."""
