"""Results back on the map."""


class MapMethods:
    """The methods of a run that sum, sample and export its fields."""
