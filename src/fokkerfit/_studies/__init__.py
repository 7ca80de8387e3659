"""Many fits at once: the batch layer, and the studies that run on it."""
