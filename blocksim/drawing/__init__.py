"""Block geometry, automatic layout and wire routes, free of Qt."""
