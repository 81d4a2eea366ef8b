"""Where finished chunks are kept."""
