"""Links: bridges, tunnels and narrow necks, each of which joins two places of a domain."""

from dataclasses import dataclass

import numpy as np

from femchemo._base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Links:
    """Strips without mass. They name no node, and so hold on any mesh of their domain."""

    ends: Floats  # of shape (links, 2, axes), in the coordinates of the mesh
    length: Floats  # of the strip alone, without the flow that narrows towards its mouths
    width: Floats

    def __len__(self) -> int:
        return len(self.ends)

    def __add__(self, other: "Links") -> "Links":
        if not self or not other:
            return self or other
        return Links(
            *(np.concatenate([mine, vars(other)[key]]) for key, mine in vars(self).items())
        )


NO_LINKS = Links(np.empty((0, 2, 2)), np.empty(0), np.empty(0))
