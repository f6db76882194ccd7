"""The subjects of several runs, joined into one picture."""

from dataclasses import replace

import numpy as np

from femchemo._pictures.subject.cuts import with_cut
from femchemo._pictures.subject.subject import Subject


def joined(members: list[Subject], clock: tuple[str, ...]) -> Subject:
    """In one box, and with the view and the cut that show the highest value of them all."""
    if len(members) == 1:
        return with_cut(members[0])
    points = np.vstack([member.points for member in members])
    bounds = np.array([points.min(axis=0), points.max(axis=0)])
    leader = with_cut(max(members, key=_highest))
    members = [
        replace(
            member,
            common_bounds=bounds,
            is_box=member.is_box and np.array_equal(member.bounds, bounds),
            through=leader.through,
            normal=leader.normal,
            cuts=leader.cuts,
            view=leader.view,
        )
        for member in members
    ]
    return replace(members[0], compared=tuple(members), points=points, captions=clock, name="")


def _highest(subject: Subject) -> float:
    values = subject.read(subject.quantities[0].name, subject.last)
    return float(values.max(initial=-np.inf, where=np.isfinite(values)))
