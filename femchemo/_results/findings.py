"""What a finished run shows: hotspots and epidemic waves."""

from typing import Any


class FindingMethods:
    """The methods of a run that measure its patterns."""

    def _record_findings(self) -> dict[str, Any]:
        """Write the tables of findings into the folder, and return entries for its summary."""
        return {}
