"""Power matrices and annual energy."""
