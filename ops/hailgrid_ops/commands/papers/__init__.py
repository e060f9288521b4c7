"""One module per paper, each with a Click command named `command`."""
