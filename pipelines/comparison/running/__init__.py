"""Running the folds: the workers, the cache and the memory."""
