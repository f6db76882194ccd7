"""The semi-discrete form of a model, as trees on nodes and edges, and its derivatives."""
