"""The half of the problems on which the thresholds of the error estimates are calibrated.

Where a true value holds for an unbounded domain, the walls are too far away to matter.
"""

import numpy as np
from problem import (
    Problem,
    amplitude,
    distance_travelled,
    distorted,
    front_position,
    integral,
    interval,
    irregular,
    peak,
    regular,
)
from references import CosineSpectral, FiniteVolumes
from scipy.integrate import quad
from scipy.special import i0

import femchemo as fc

# Fronts


def fisher_distance(refinement: int) -> float:
    grid = FiniteVolumes(160, 2000 * refinement)
    start = (1 - np.tanh(grid.x - 10)) / 2
    (u,) = grid.solve(lambda u: [grid.laplace(u) + u * (1 - u)], [start], 40)
    return front_position(grid.x, u, 0.5) - 10


def sir_distance(refinement: int) -> float:
    grid = FiniteVolumes(800, 2000 * refinement)
    S, _ = grid.solve(
        lambda S, J: [-3e-3 * S * J, 5 * grid.laplace(J) + 3e-3 * S * J - 0.1 * J],
        [100, np.exp(-((grid.x / 15) ** 2))],
        200,
    )
    return front_position(grid.x, 100 - S, 50)


def invaded_area(refinement: int) -> float:
    grid = FiniteVolumes(30, 600 * refinement, dimension=2)
    start = (1 - np.tanh((grid.x - 8) / 3)) / 2
    (u,) = grid.solve(lambda u: [grid.laplace(u) + u * (1 - u) * (u - 0.2)], [start], 35)
    return grid.volumes @ u / 4


FRONTS = [
    Problem(
        name="fisher-front",
        kind="pulled front",
        equations=["u_t = laplace(u) + u * (1 - u)"],
        domain=interval(0, 160),
        initial={"u": "(1 - tanh(x - 10)) / 2"},
        end=40,
        observable=distance_travelled("u", 0.5, start=10),
        truth=fisher_distance,
        source="finite volumes",
        resolutions=[20, 40, 80, 160, 320, 640],
    ),
    Problem(
        name="sir-wave",
        kind="pulled front",
        equations=["S_t = -0.003 * S * I", "I_t = 5 * laplace(I) + 0.003 * S * I - 0.1 * I"],
        domain=interval(0, 800),
        initial={"S": 100, "I": "exp(-(x / 15)^2)"},
        end=200,
        observable=distance_travelled("100 - S", 50, start=0),
        truth=sir_distance,
        source="finite volumes",
        resolutions=[25, 50, 100, 200, 400, 800],
    ),
    Problem(
        name="pushed-front",
        kind="pushed front",
        equations=["u_t = laplace(u) + u * (1 - u) * (1 + 8 * u)"],
        domain=interval(0, 100),
        initial={"u": "(1 - tanh(x - 10)) / 2"},
        end=20,
        observable=distance_travelled("u", 0.5, start=10),
        truth=2.5 * 20,
        source="the travelling wave of Hadeler and Rothe, of speed sqrt(8 / 2) + sqrt(2 / 8)",
        resolutions=[12, 24, 48, 96, 192, 384, 768],
    ),
    Problem(
        name="pinned-front",
        kind="bistable front",
        equations=["u_t = 1e-4 * laplace(u) + u * (1 - u) * (u - 0.42)"],
        domain=interval(0, 1),
        initial={"u": "(1 - tanh((x - 0.23) / sqrt(8e-4))) / 2"},
        end=400,
        observable=distance_travelled("u", 0.5, start=0.23),
        truth=np.sqrt(2e-4) * (0.5 - 0.42) * 400,
        source="the travelling wave of Nagumo's equation, of speed sqrt(2 D) (1/2 - a)",
        resolutions=[12, 20, 30, 45, 70, 140, 280],
    ),
    Problem(
        name="porous-fisher-front",
        kind="degenerate front",
        equations=["u_t = div(u * grad(u)) + u * (1 - u)"],
        domain=interval(0, 60),
        initial={"u": "max(1 - exp((x - 12) / sqrt(2)), 0)"},
        end=30,
        observable=distance_travelled("u", 0.5, start=12 - np.sqrt(2) * np.log(2)),
        truth=30 / np.sqrt(2),
        source="the sharp travelling wave, of speed 1 / sqrt(2)",
        resolutions=[8, 16, 32, 64, 128, 256, 512],
    ),
    Problem(
        name="bistable-disc",
        kind="bistable front",
        equations=["u_t = laplace(u) + u * (1 - u) * (u - 0.2)"],
        domain=irregular([[0, 0], [30, 30]]),
        initial={"u": "(1 - tanh((hypot(x, y) - 8) / 3)) / 2"},
        end=35,
        observable=integral("u"),
        truth=invaded_area,
        source="radial finite volumes, for the invaded area of a quadrant",
        resolutions=[4, 6, 10, 16, 28, 48, 80],
    ),
    Problem(
        name="barenblatt-3d",
        kind="degenerate front",
        equations=["u_t = div(2 * u * grad(u))"],
        domain=regular([[0, 0, 0], [2, 2, 2]]),
        initial={"u": "max(1 - x^2 - y^2 - z^2, 0)"},
        end=0.45,
        observable=peak("u"),
        truth=(1 + 20 * 0.45) ** -0.6,
        source="Barenblatt's solution, whose peak is (1 + 20 t)^(-3/5)",
        resolutions=[2, 3, 5, 8, 14, 24],
    ),
]

# Turing patterns


def brusselator_amplitude(refinement: int) -> float:
    grid = FiniteVolumes(60, 1200 * refinement)
    u, _ = grid.solve(
        lambda u, v: [
            grid.laplace(u) + 3 - 6 * u + u**2 * v,
            8 * grid.laplace(v) + 5 * u - u**2 * v,
        ],
        [3 + 0.1 * np.exp(-((grid.x / 3) ** 2)), 5 / 3],
        60,
    )
    return np.ptp(u)


def gierer_meinhardt_peak(refinement: int) -> float:
    grid = FiniteVolumes(1, 800 * refinement)
    a, _ = grid.solve(
        lambda a, h: [
            4e-4 * grid.laplace(a) + a**2 / h - a,
            0.04 * grid.laplace(h) + 2 * (a**2 - h),
        ],
        [1 + 0.05 * np.cos(6 * np.pi * grid.x), 1],
        25,
    )
    return a.max()


def schnakenberg_amplitude(refinement: int) -> float:
    grid = CosineSpectral(20, 72 * refinement)
    u, _ = grid.solve(
        [1, 20],
        lambda u, v: [0.1 - u + u**2 * v, 0.9 - u**2 * v],
        [1 + 0.1 * np.exp(-(grid.x**2 + grid.y**2) / 4), 0.9],
        end=60,
        steps=1500 * refinement,
    )
    return np.ptp(u)


PATTERNS = [
    # The band of unstable wavenumbers lies beyond all that the coarsest meshes can hold.
    Problem(
        name="brusselator-stripes",
        kind="Turing pattern",
        equations=[
            "u_t = laplace(u) + 3 - 6 * u + u^2 * v",
            "v_t = 8 * laplace(v) + 5 * u - u^2 * v",
        ],
        domain=interval(0, 60),
        initial={"u": "3 + 0.1 * exp(-(x / 3)^2)", "v": 5 / 3},
        end=60,
        observable=amplitude("u"),
        truth=brusselator_amplitude,
        source="finite volumes",
        resolutions=[10, 18, 30, 50, 100, 200, 400],
    ),
    Problem(
        name="gierer-meinhardt",
        kind="Turing pattern",
        equations=[
            "a_t = 4e-4 * laplace(a) + a^2 / h - a",
            "h_t = 0.04 * laplace(h) + 2 * (a^2 - h)",
        ],
        domain=interval(0, 1),
        initial={"a": "1 + 0.05 * cos(6 * pi * x)", "h": 1},
        end=25,
        observable=peak("a"),
        truth=gierer_meinhardt_peak,
        source="finite volumes",
        resolutions=[7, 13, 25, 50, 100, 200, 400],
    ),
    Problem(
        name="schnakenberg-spots",
        kind="Turing pattern",
        equations=[
            "u_t = laplace(u) + 0.1 - u + u^2 * v",
            "v_t = 20 * laplace(v) + 0.9 - u^2 * v",
        ],
        domain=regular([[0, 0], [20, 20]]),
        initial={"u": "1 + 0.1 * exp(-(x^2 + y^2) / 4)", "v": 0.9},
        end=60,
        observable=amplitude("u"),
        truth=schnakenberg_amplitude,
        source="cosine collocation",
        resolutions=[3, 5, 8, 14, 24, 48, 80],
    ),
]

# Peaks, seeds and sources


def hotspot_peak(refinement: int) -> float:
    grid = FiniteVolumes(1, 1000 * refinement)

    def rates(rho: np.ndarray, A: np.ndarray) -> list[np.ndarray]:
        crime_rate = rho * (A + 0.1)
        taxis = grid.div_grad(2 * rho, np.log(A + 0.1))
        return [
            grid.laplace(rho) - taxis + 1 - crime_rate,
            1e-3 * grid.laplace(A) + crime_rate - A,
        ]

    _, A = grid.solve(rates, [1, 0.5 + 2 * np.exp(-((grid.x / 0.2) ** 2))], 20)
    return A.max()


def keller_segel_peak(refinement: int) -> float:
    grid = FiniteVolumes(4, 800 * refinement, dimension=2)
    u, _ = grid.solve(
        lambda u, v: [grid.laplace(u) - grid.div_grad(u, v), grid.laplace(v) + u - v],
        [40 * np.exp(-4 * grid.x**2), 0],
        0.5,
    )
    return u.max()


PEAKS = [
    Problem(
        name="crime-hotspot",
        kind="peak",
        equations=[
            "rho_t = div(grad(rho) - 2 * rho * grad(log(A + 0.1))) + 1 - rho * (A + 0.1)",
            "A_t = 1e-3 * laplace(A) + rho * (A + 0.1) - A",
        ],
        domain=interval(0, 1),
        initial={"rho": 1, "A": "0.5 + 2 * exp(-(x / 0.2)^2)"},
        end=20,
        observable=peak("A"),
        truth=hotspot_peak,
        source="finite volumes",
        resolutions=[6, 12, 24, 48, 96, 192, 384],
    ),
    Problem(
        name="keller-segel-spike",
        kind="peak",
        equations=["u_t = div(grad(u) - u * grad(v))", "v_t = laplace(v) + u - v"],
        domain=regular([[0, 0], [3, 3]]),
        initial={"u": "40 * exp(-4 * (x^2 + y^2))", "v": 0},
        end=0.5,
        observable=peak("u"),
        truth=keller_segel_peak,
        source="radial finite volumes",
        resolutions=[4, 8, 14, 24, 48, 96],
    ),
    Problem(
        name="taxis-peak",
        kind="peak",
        equations=["u_t = div(grad(u) - 6 * u * grad(cos(pi * x) + cos(pi * y)))"],
        domain=irregular([[-1, -1], [1, 1]]),
        initial={"u": 1},
        end=2,
        observable=peak("u"),
        truth=(np.exp(6) / i0(6)) ** 2,
        source="the steady state exp(V) / mean(exp(V))",
        resolutions=[4, 7, 12, 20, 36, 64],
    ),
    Problem(
        name="narrow-seed",
        kind="narrow seed",
        equations=["u_t = laplace(u)"],
        domain=distorted([[-1, -1], [1, 1]]),
        initial={"u": "exp(-((x - 0.07)^2 + (y + 0.04)^2) / 0.01)"},
        end=0.04,
        observable=peak("u"),
        truth=0.01 / (0.01 + 4 * 0.04),
        source="the spreading Gaussian",
        resolutions=[6, 10, 16, 26, 48, 96],
    ),
    Problem(
        name="narrow-source",
        kind="narrow source",
        equations=["u_t = 50 * laplace(u) - 0.005 * u + exp(-(x^2 + y^2) / 900)"],
        domain=regular([[0, 0], [500, 500]]),
        initial={"u": 0},
        end=600,
        observable=peak("u"),
        truth=quad(lambda t: np.exp(-0.005 * t) * 900 / (900 + 4 * 50 * t), 0, 600)[0],
        source="Duhamel's integral of spreading Gaussians",
        resolutions=[4, 8, 14, 24, 48, 96],
    ),
]

# Layers, drift and anisotropy

TRANSPORT = [
    Problem(
        name="reaction-layer",
        kind="layer",
        equations=["u_t = laplace(u) - 900 * u", "u = 1 on left"],
        domain=interval(0, 1),
        initial={"u": 0},
        end=0.1,
        observable=integral("900 * u"),
        truth=30 * np.tanh(30),
        source="the steady flux into a slab of Thiele modulus 30",
        resolutions=[8, 16, 32, 64, 128, 256],
    ),
    Problem(
        name="drift-layer",
        kind="layer",
        equations=["u_t = div(0.02 * grad(u) - u * [1])"],
        domain=interval(0, 1),
        initial={"u": 1},
        end=3,
        observable=peak("u"),
        truth=50 / (1 - np.exp(-50)),
        source="the steady state, which is proportional to exp(50 x)",
        resolutions=[10, 20, 40, 80, 160, 320],
    ),
    Problem(
        name="travelling-pulse",
        kind="drift",
        equations=["u_t = div(5e-4 * grad(u) - u * [1])"],
        domain=interval(0, 2),
        initial={"u": "exp(-(x - 0.4)^2 / 0.01)"},
        end=1.13,
        observable=peak("u"),
        truth=np.sqrt(0.01 / (0.01 + 4 * 5e-4 * 1.13)),
        source="the spreading Gaussian, carried along",
        resolutions=[25, 50, 100, 200, 400, 800, 1600],
    ),
    Problem(
        name="rotating-pulse",
        kind="drift",
        equations=["u_t = div(0.004 * grad(u) - u * [-y, x])"],
        domain=regular([[-1, -1], [1, 1]]),
        initial={"u": "exp(-((x - 0.4)^2 + y^2) / 0.04)"},
        end=3,
        observable=peak("u"),
        truth=0.04 / (0.04 + 4 * 0.004 * 3),
        source="the spreading Gaussian, rotated",
        resolutions=[8, 14, 24, 40, 64, 112],
    ),
    Problem(
        name="oblique-diffusion",
        kind="anisotropy",
        equations=["u_t = div([[0.64, -0.47], [-0.47, 0.36]] * grad(u))"],
        domain=irregular([[-1, -1], [1, 1]]),
        initial={"u": "exp(-(x^2 + y^2) / 0.01)"},
        end=0.06,
        observable=peak("u"),
        truth=np.linalg.det(np.eye(2) + 24 * np.array([[0.64, -0.47], [-0.47, 0.36]])) ** -0.5,
        source="the spreading Gaussian, whose peak is det(I + 4 D t / 0.01)^(-1/2)",
        resolutions=[6, 10, 18, 32, 56, 100, 160],
    ),
]

# Oscillators and smooth solutions


def pacemaker_peak(refinement: int) -> float:
    grid = FiniteVolumes(20, 400 * refinement)
    b = 1.5 + 2 * np.exp(-((grid.x / 2) ** 2))
    u, _ = grid.solve(
        lambda u, v: [
            0.5 * grid.laplace(u) + 1 - (b + 1) * u + u**2 * v,
            0.5 * grid.laplace(v) + b * u - u**2 * v,
        ],
        [np.ones_like(b), 1.5],
        np.linspace(20, 40, 2001),
    )
    return u.max()


def phase_advance(run: fc.Run) -> float:
    """The angle through which (u, v) has turned at the first node."""
    angles = [np.arctan2(run.field("v", t)[0], run.field("u", t)[0]) for t in run.times]
    return np.unwrap(angles)[-1] - angles[0]


WAVES = [
    Problem(
        name="pacemaker",
        kind="oscillator",
        equations=[
            "b = 1.5 + 2 * exp(-(x / 2)^2)",
            "u_t = 0.5 * laplace(u) + 1 - (b + 1) * u + u^2 * v",
            "v_t = 0.5 * laplace(v) + b * u - u^2 * v",
        ],
        domain=interval(0, 20),
        initial={"u": 1, "v": 1.5},
        end=40,
        observable=lambda run: run.series["u_max"][run.series["t"] >= 20].max(),
        truth=pacemaker_peak,
        source="finite volumes, for the highest value after t = 20",
        resolutions=[4, 8, 16, 32, 64, 128],
    ),
    Problem(
        name="wave-train",
        kind="wave train",
        equations=[
            "r2 = u^2 + v^2",
            "u_t = 0.03 * laplace(u) + (1 - r2) * u - (1 - r2) * v",
            "v_t = 0.03 * laplace(v) + (1 - r2) * v + (1 - r2) * u",
        ],
        domain=interval(0, 2 * np.pi, periodic=True),
        initial={"u": "sqrt(0.73) * cos(3 * x)", "v": "sqrt(0.73) * sin(3 * x)"},
        end=20,
        observable=phase_advance,
        truth=0.03 * 3**2 * 20,
        source="the plane wave of a lambda-omega system, whose frequency here is D k^2",
        resolutions=[7, 12, 20, 36, 64, 128],
        signed=["u", "v"],
    ),
    Problem(
        name="slow-drift",
        kind="smooth",
        equations=["u_t = div(0.05 * grad(u) - u * [0.1])"],
        domain=interval(0, 1, periodic=True),
        initial={"u": "1 + 0.5 * sin(2 * pi * x)"},
        end=0.6,
        observable=amplitude("u"),
        truth=np.exp(-0.05 * 4 * np.pi**2 * 0.6),
        source="a decaying Fourier mode",
        resolutions=[3, 5, 9, 16, 32, 64, 128],
    ),
    Problem(
        name="smooth-mode-3d",
        kind="smooth",
        equations=["u_t = laplace(u) + 10 * u"],
        domain=distorted([[0, 0, 0], [1, 1, 1]]),
        initial={"u": "cos(pi * x) * cos(pi * y) * cos(pi * z)"},
        end=0.06,
        observable=lambda run: np.sqrt(run.mesh.integrate(run["u^2"])),
        truth=np.exp((10 - 3 * np.pi**2) * 0.06) / np.sqrt(8),
        source="the L2 norm of a decaying Fourier mode",
        resolutions=[2, 3, 5, 8, 13, 20],
        signed=["u"],
    ),
]

PROBLEMS = FRONTS + PATTERNS + PEAKS + TRANSPORT + WAVES
