"""The diagram being edited."""
