"""Private: capabilities documents, read into the model."""
