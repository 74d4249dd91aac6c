"""One small network that was trained across many assets, and is fitted to none."""
