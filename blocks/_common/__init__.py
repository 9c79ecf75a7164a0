"""What several families of blocks share."""
