"""The KuntaGML profile, and its file service."""
