"""Machine code for trees, and the threads that run it."""
