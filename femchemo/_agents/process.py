"""A model's rules on a mesh: the formulas and tables that the kernels work from."""

import numpy as np
from scipy import sparse

from femchemo._agents.kernels import NONE, Tables
from femchemo._agents.rules import Rules
from femchemo._agents.walks import walk_of
from femchemo._base.arrays import Floats
from femchemo._base.errors import ComputationError
from femchemo._formulas.trees import variable
from femchemo._operators.nodal_formulas import ROUND_OFF, BoundFormulas
from femchemo._operators.program import Program


class Process:
    """States have a row for each of the model's fields, in the order of `names`."""

    def __init__(self, rules: Rules, formulas: BoundFormulas, weight: float) -> None:
        model, unknowns, self._formulas = formulas.model, formulas.unknowns, formulas
        self.names = names = [*rules.populations, *rules.signals]
        place: dict[str | None, int] = {name: row for row, name in enumerate(names)}
        leaving = [[t for t in rules.transitions if t.leaves == name] for name in rules.populations]
        self.transitions = [t for group in leaving for t in group]
        self.transitions += [t for t in rules.transitions if not t.leaves]
        self._texts = [transition.rate for transition in self.transitions]

        adds = np.full((len(self.transitions), len(names)), NONE)
        for k, transition in enumerate(self.transitions):
            for name, amount in transition.adds.items():
                adds[k, place[name]] = self._row(amount)
        # By field and transition: whether an agent enters it, and whether one leaves it.
        self.entering = np.array([[t.enters == name for t in self.transitions] for name in names])
        self.leaving = np.array([[t.leaves == name for t in self.transitions] for name in names])
        self._signals = [(self._row(s.source), self._row(s.decay)) for s in rules.signals.values()]
        # Built-in taxis is singular with the strength 2, for which g is the signal itself.
        taxes = [model.fields[name].taxis for name in rules.populations]
        bias = [self._row(taxis.signal if taxis else "1") for taxis in taxes]
        self._divisors = sorted(set(bias))

        diffusions = [model.fields[name].diffusion for name in names]
        owners = dict(zip(diffusions, names, strict=True))
        walks = {diffusion: walk_of(name, formulas) for diffusion, name in owners.items()}
        stacked = sparse.vstack([walk.hops for walk in walks.values()], format="csr")
        tops = [list(walks).index(diffusion) * unknowns.size for diffusion in diffusions]
        self._paces = [walks[diffusion].pace for diffusion in diffusions]
        self._quickest = np.array([walks[d].hops.sum(axis=1).max() for d in diffusions])
        self.tables = Tables(
            first=np.cumsum([0, *map(len, leaving)]),
            enters=np.array([place.get(t.enters, NONE) for t in self.transitions]),
            incident=np.array([int(t.incident) for t in self.transitions]),
            adds=adds,
            bias=np.array(bias, dtype=np.int64),
            starts=np.array([stacked.indptr[top:][: unknowns.size + 1] for top in tops], np.uint32),
            neighbours=stacked.indices.astype(np.uint32),
            hops=stacked.data,
            paces=self._paces_at(0.0),
            grain=weight / unknowns.mass,
        )
        trees = [formulas.tree(text, "model") for text in self._texts]
        self._program = Program(formulas, trees, inputs=[list(map(variable, names))])
        self.rows = np.zeros((len(trees), unknowns.size))
        self.timed = [tree for tree in (*trees, *self._paces) if "t" in tree.names]

    def evaluate(self, t: float, fields: Floats) -> None:
        """Fill `rows`. A probability cannot be negative, as a term of an equation can."""
        self._program(t, fields, self.rows)
        if self.timed:
            self.tables.paces[:] = self._paces_at(t)
        lows, highs = self.rows.min(axis=1), self.rows.max(axis=1)
        usable = (lows >= -ROUND_OFF * highs) & np.isfinite(highs)
        usable[self._divisors] &= lows[self._divisors] > 0
        for row in np.flatnonzero(~usable):
            node = int(self.rows[row].argmin() if highs[row] < np.inf else self.rows[row].argmax())
            raise ComputationError(
                f"Agents cannot follow {self._texts[row]} = {self.rows[row, node]:.6g}, at "
                f"t = {t:.6g}, {self._formulas.unknowns.describe(node)}. Keep rates finite and not "
                "negative, and signals positive."
            )
        if lows.min() < 0:
            np.maximum(self.rows, 0, out=self.rows)

    def signals(self) -> list[tuple[int, Floats, Floats]]:
        """Each signal's place among the fields, with its present source and decay."""
        places = enumerate(self._signals, len(self.names) - len(self._signals))
        return [(field, self.rows[source], self.rows[decay]) for field, (source, decay) in places]

    def relaxing(self, field: int, decay: Floats) -> float:
        """The highest rate at which a signal leaves a node."""
        return float(self._quickest[field] * self.tables.paces[field] + decay.max())

    def _paces_at(self, t: float) -> Floats:
        values = {pace: float(self._formulas.value(pace, {"t": t})) for pace in set(self._paces)}
        for value in (value for value in values.values() if not -ROUND_OFF <= value < np.inf):
            raise ComputationError(
                f"At t = {t:.6g} a diffusion has the factor {value:.6g}, which agents cannot "
                "follow. Keep model.D and model.eta finite and not negative."
            )
        return np.array([max(values[pace], 0.0) for pace in self._paces])

    def _row(self, text: str) -> int:
        if text not in self._texts:
            self._texts.append(text)
        return self._texts.index(text)
