"""The run folder: writing, reading and checkpoints."""
