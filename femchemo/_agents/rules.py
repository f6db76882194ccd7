"""What happens to agents, model by model. On average it is the model's reactions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from femchemo._base.errors import InputError
from femchemo._base.fronts import behind


@dataclass(frozen=True)
class Transition:
    """An agent leaves one field, enters another, or both.

    `rate` is a formula: for each agent of `leaves`, or without that a density for the place.
    `adds` gives the mass that signals gain there, in units of an agent's weight. An `incident`
    is a row of incidents.csv.
    """

    rate: str
    leaves: str | None = None
    enters: str | None = None
    adds: Mapping[str, str] = field(default_factory=dict)
    incident: bool = False


@dataclass(frozen=True)
class Signal:
    """A continuous field u, which diffuses and gains ``source - decay * u``."""

    decay: str
    source: str = "0"


@dataclass(frozen=True)
class Rules:
    """`populations` are the fields made of agents, which walk by their diffusion and taxis.

    Without any, each incident counts as 1. An outbreak has died out when no `carriers` are left.
    """

    populations: tuple[str, ...]
    signals: Mapping[str, Signal]
    transitions: tuple[Transition, ...]
    carriers: tuple[str, ...] = ()


def _offending(deterrence: str = "") -> tuple[Transition, ...]:
    return (
        Transition(f"(A + A0){deterrence}", leaves="rho", adds={"A": "kappa"}, incident=True),
        Transition(f"gamma{deterrence}", enters="rho"),
    )


RULES = {
    "crime": Rules(("rho",), {"A": Signal("omega")}, _offending()),
    "police": Rules(
        ("rho", "police"),
        {"A": Signal("omega"), "H": Signal("1 / delay", "crime_rate / delay")},
        _offending(" * exp(-police)"),
    ),
    "epidemic": Rules(
        ("S", "E", "P", "A", "Im", "Ip", "H", "R"),
        {"p": Signal("delta_p_minus", "delta_p_plus * (S + E + P + A + R)")},
        (
            Transition("lam * (beta * (P + A) + Im + Ip)", "S", "E", incident=True),
            Transition("alpha", "E", "P"),
            Transition("eta_prime * (1 - rho)", "P", "A"),
            Transition("eta_prime * rho * (1 - p_H)", "P", "Im"),
            Transition("eta_prime * rho * p_H", "P", "Ip"),
            Transition("delta_A", "A", "R"),
            Transition("delta_Im", "Im", "R"),
            Transition("delta_Ip", "Ip", "H"),
            Transition("delta_H", "H", "R"),
            Transition("delta_R", "R", "S"),
        ),
        carriers=("E", "P", "A", "Im", "Ip"),
    ),
    "near-repeat": Rules(
        (), {"B": Signal("omega")}, (Transition("rate", adds={"B": "theta"}, incident=True),)
    ),
}


def rules_of(model: Any) -> Rules:
    if model.name not in RULES:
        raise InputError(
            f"[agents] is open to the models {', '.join(RULES)}, and this one is {model.name}. "
            "Other equations, typed ones and their flux or Dirichlet boundaries included, do not "
            "say what happens to one agent. Remove the table."
        )
    for name in (name for name, each in model.fields.items() if each.dirichlet or each.flux):
        raise InputError(
            f"Agents need closed boundaries, and model.fields.{name} opens one. Remove that table "
            "or [agents]."
        )
    if behind(model).manufactured:
        raise InputError("Agents take no sources. Remove model.manufactured or [agents].")
    return RULES[model.name]
