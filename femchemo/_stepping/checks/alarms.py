"""What a check does when it has found trouble."""

from femchemo._base.errors import ComputationError


class Alarms:
    """`warnings` holds the first of each kind. Unless the run `may_stop`, a stop is one too."""

    def __init__(self, warnings: dict[str, str], may_stop: bool) -> None:
        self.warnings, self.may_stop = warnings, may_stop

    def warn(self, kind: str, message: str | None) -> None:
        if message:
            self.warnings.setdefault(kind, message)

    def stop(self, kind: str, message: str) -> None:
        if self.may_stop:
            raise ComputationError(
                f"{message} The result cannot be trusted from here on; time.check = false goes on "
                "regardless."
            )
        self.warn(kind, message)
