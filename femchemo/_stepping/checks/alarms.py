"""What a check does when it has found trouble."""

from femchemo._base.errors import ComputationError


class Alarms:
    """`warnings` holds the first of each kind."""

    def __init__(self, warnings: dict[str, str], may_stop: bool) -> None:
        self.warnings, self._may_stop = warnings, may_stop

    def warn(self, kind: str, message: str | None, worthless: bool = False) -> None:
        if message and worthless and self._may_stop:
            raise ComputationError(
                f"{message} The result cannot be trusted from here on; time.check = false goes on "
                "regardless."
            )
        if message:
            self.warnings.setdefault(kind, message)
