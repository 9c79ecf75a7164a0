"""From blocks to equations."""
