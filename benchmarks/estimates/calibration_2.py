"""Further problems on which the error estimates were calibrated."""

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
    radial_advance,
    regular,
)
from references import CosineSpectral, FiniteVolumes
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from scipy.special import erf

VOLUMES = "finite volumes"
RADIAL = "finite volumes in the radius"


def ricker_invasion(refinement: int) -> float:
    grid = FiniteVolumes(800, 1600 * refinement)
    (n,) = grid.solve(
        lambda n: [50 * grid.laplace(n) + n * (2.2 * np.exp(-n / 400) - 0.8)],
        [400.0 * (grid.x < 50)],
        25,
    )
    return front_position(grid.x, n, 200) - 50


def cubic_autocatalysis(refinement: int) -> float:
    grid = FiniteVolumes(100, 1000 * refinement)
    _, b = grid.solve(
        lambda a, b: [grid.laplace(a) - a * b**2, 0.5 * grid.laplace(b) + a * b**2],
        [1.0 * (grid.x >= 10), 1.0 * (grid.x < 10)],
        120,
    )
    return front_position(grid.x, b, 0.5) - 10


def nerve_pulse(refinement: int) -> float:
    grid = FiniteVolumes(200, 1000 * refinement)
    v, _ = grid.solve(
        lambda v, w: [grid.laplace(v) + v - v**3 / 3 - w, 0.08 * (v + 0.7 - 0.8 * w)],
        [np.where(grid.x < 10, 1.5, -1.1994), -0.6243],
        150,
    )
    return front_position(grid.x, v, 0) - 10


def lengyel_epstein(refinement: int) -> float:
    grid = FiniteVolumes(40, 600 * refinement)

    def rates(u: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
        reaction = u * v / (1 + u**2)
        return [
            grid.laplace(u) + 15 - u - 4 * reaction,
            20 * (1.5 * grid.laplace(v) + 0.9 * (u - reaction)),
        ]

    u, _ = grid.solve(rates, [3 + 0.2 * np.exp(-(grid.x**2)), 10], 150)
    return np.ptp(u)


def chemotactic_stripes(refinement: int) -> float:
    grid = FiniteVolumes(12, 480 * refinement)
    u, _ = grid.solve(
        lambda u, c: [
            0.1 * grid.laplace(u) - 1.2 * grid.div_grad(u, c) + 0.5 * u * (1 - u),
            grid.laplace(c) + u - c,
        ],
        [1 + 0.05 * np.cos(np.pi * grid.x / 2), 1],
        30,
    )
    return np.ptp(u)


def bacterial_band(refinement: int) -> float:
    grid = FiniteVolumes(10, 1000 * refinement)
    b, _ = grid.solve(
        lambda b, s: [
            0.05 * grid.laplace(b) - 0.3 * grid.div_grad(b, np.log(s + 0.05)),
            0.1 * grid.laplace(s) - 4 * b * s / (s + 0.1),
        ],
        [1.0 * (grid.x < 0.5), 1],
        8,
    )
    return b.max()


def oxygen_uptake() -> float:
    """The steady flux into a deep layer, sqrt(2 D int_0^c0 R(c) dc), from the first integral."""
    return np.sqrt(2 * 2000 * 30 * (50 - 2 * np.log(1 + 50 / 2)))


def predator_prey_waves(refinement: int) -> float:
    grid = FiniteVolumes(200, 1000 * refinement)

    def rates(u: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
        eaten = u * v / (u + 0.3)
        return [grid.laplace(u) + u * (1 - u) - eaten, grid.laplace(v) + 2 * eaten - 0.8 * v]

    u, _ = grid.solve(rates, [1, 0.5 * (grid.x < 10)], 90)
    return grid.volumes @ (1 - u)


def van_der_pol_chain(refinement: int) -> float:
    grid = FiniteVolumes(1, 400 * refinement)
    u, _ = grid.solve(
        lambda u, v: [
            2e-4 * grid.laplace(u) + (1 + grid.x) * v,
            2e-4 * grid.laplace(v) - (1 + grid.x) * u + 0.5 * (1 - u**2) * v,
        ],
        [np.full_like(grid.x, 2), 0],
        30,
    )
    return grid.volumes @ u**2


def competitor_spread(refinement: int) -> float:
    grid = FiniteVolumes(240, 2400 * refinement, dimension=2)
    grey, _ = grid.solve(
        lambda grey, red: [
            18 * grid.laplace(grey) + 0.82 * grey * (1 - grey / 10 - 0.2 * red / 0.75),
            18 * grid.laplace(red) + 0.61 * red * (1 - red / 0.75 - 1.5 * grey / 10),
        ],
        [10.0 * (grid.x < 15), 0.75],
        24,
    )
    return front_position(grid.x, grey, 5) - 15


def shrinking_grain(refinement: int) -> float:
    grid = FiniteVolumes(1, 1000 * refinement, dimension=2)
    (phi,) = grid.solve(
        lambda phi: [grid.laplace(phi) + 900 * (phi - phi**3)],
        [np.tanh((0.7 - grid.x) / 0.047)],
        0.15,
    )
    return front_position(grid.x, phi, 0) - 0.7


def activator_inhibitor_pattern(refinement: int) -> float:
    grid = CosineSpectral(1, 32 * refinement)
    u, _ = grid.solve(
        [1e-3, 2e-2],
        lambda u, v: [u - u**3 - v, 3 * u - 2 * v],
        [0.05 * np.cos(4 * np.pi * grid.x) * np.cos(4 * np.pi * grid.y), 0],
        10,
        1000 * refinement,
    )
    return np.ptp(u)


def subcritical_aggregate(refinement: int) -> float:
    """The signal relaxes in the time 1e-6 instead of at once, which keeps the Jacobian banded."""
    grid = FiniteVolumes(6, 1200 * refinement, dimension=2)
    u, _ = grid.solve(
        lambda u, c: [
            grid.laplace(u) - grid.div_grad(u, c),
            1e6 * (grid.laplace(c) + u - c),
        ],
        [28 * np.exp(-4 * grid.x**2), 0],
        0.15,
    )
    return u.max()


def plume_peak() -> float:
    """The highest value on the plume's axis, which is a sum of Gaussian puffs of all ages."""

    def concentration(x: float) -> float:
        def puff(age: float) -> float:
            width_squared = 40**2 + 4 * 10 * age
            return 40**2 / width_squared * np.exp(-((x - 200 - 2 * age) ** 2) / width_squared)

        return quad(puff, 0, 200)[0]

    return -minimize_scalar(lambda x: -concentration(x), bounds=(200, 400)).fun


def sheared_patch_peak() -> float:
    """The patch stays Gaussian. Its covariance solves C' = A C + C A^T + 2 D, for the flow A x."""
    variance, diffusion, t = 0.01, 0.002, 2
    yy = variance + 2 * diffusion * t
    xy = variance * t + diffusion * t**2
    xx = yy + variance * t**2 + 2 / 3 * diffusion * t**3
    return variance / np.sqrt(xx * yy - xy**2)


def glioma(refinement: int) -> float:
    grid = FiniteVolumes(60, 1200 * refinement, dimension=3)
    (c,) = grid.solve(
        lambda c: [0.13 * grid.laplace(c) + 0.012 * c * (1 - c)],
        [0.8 * np.exp(-((grid.x / 5) ** 2))],
        500,
    )
    return front_position(grid.x, c, 0.16) - 5 * np.sqrt(np.log(5))


def quenched_cube_centre() -> float:
    """The product of three slabs' series, at the Biot number 2 and the Fourier number 0.24."""
    roots = np.array(
        [brentq(lambda z: z * np.tan(z) - 2, n * np.pi, (n + 0.499) * np.pi) for n in range(5)]
    )
    weights = 4 * np.sin(roots) / (2 * roots + np.sin(2 * roots))
    return 800 * (weights @ np.exp(-0.24 * roots**2)) ** 3


PROBLEMS = [
    Problem(
        name="ricker-invasion",  # kilometres and years
        kind="pulled front",
        equations=["n_t = 50 * laplace(n) + n * (2.2 * exp(-n / 400) - 0.8)"],
        domain=interval(0, 800),
        initial={"n": "400 * (x < 50)"},
        end=25,
        observable=distance_travelled("n", 200, 50),
        truth=ricker_invasion,
        source=VOLUMES,
        resolutions=[20, 40, 75, 150, 300, 600, 1200],
    ),
    Problem(
        name="cubic-autocatalysis",
        kind="pushed front",
        equations=["a_t = laplace(a) - a * b^2", "b_t = 0.5 * laplace(b) + a * b^2"],
        domain=interval(0, 100),
        initial={"a": "x >= 10", "b": "x < 10"},
        end=120,
        observable=distance_travelled("b", 0.5, 10),
        truth=cubic_autocatalysis,
        source=VOLUMES,
        resolutions=[5, 9, 18, 36, 72, 144, 288],
    ),
    Problem(
        name="cardiac-upstroke",  # centimetres, milliseconds and millivolts
        kind="bistable front",
        equations=["V_t = 0.001 * laplace(V) - 8e-4 * (V + 85) * (V + 70) * (V - 15)"],
        domain=interval(0, 2),
        initial={"V": "-35 - 50 * tanh((x - 0.3) * sqrt(1000))"},
        end=30,
        observable=distance_travelled("V", -35, 0.3),
        truth=30 * np.sqrt(0.001 * 8e-4 / 2) * (-85 + 15 + 2 * 70),
        source="the travelling wave of the cubic",
        resolutions=[25, 50, 80, 125, 200, 400, 800],
        signed=["V"],
    ),
    Problem(
        name="marshak-wave",
        kind="degenerate front",
        equations=["T_t = div(T^3 * grad(T))", "T = (3 * t)^(1 / 3) on left"],
        domain=interval(0, 3),
        initial={"T": 0},
        end=1,
        observable=distance_travelled("T", 0.3, 0),
        truth=1 - 0.3**3 / 3,
        source="the travelling wave T^3 = 3 (t - x)",
        resolutions=[2, 4, 7, 14, 28, 56, 112],
    ),
    Problem(
        name="nerve-pulse",
        kind="excitable pulse",
        equations=["v_t = laplace(v) + v - v^3 / 3 - w", "w_t = 0.08 * (v + 0.7 - 0.8 * w)"],
        domain=interval(0, 200),
        initial={"v": "-1.1994 + 2.6994 * (x < 10)", "w": -0.6243},
        end=150,
        observable=distance_travelled("v", 0, 10),
        truth=nerve_pulse,
        source=VOLUMES,
        resolutions=[50, 75, 120, 200, 400, 800],
        signed=["v", "w"],
    ),
    Problem(
        name="lengyel-epstein",
        kind="Turing pattern",
        equations=[
            "u_t = laplace(u) + 15 - u - 4 * u * v / (1 + u^2)",
            "v_t = 20 * (1.5 * laplace(v) + 0.9 * (u - u * v / (1 + u^2)))",
        ],
        domain=interval(0, 40),
        initial={"u": "3 + 0.2 * exp(-x^2)", "v": 10},
        end=150,
        observable=amplitude("u"),
        truth=lengyel_epstein,
        source=VOLUMES,
        resolutions=[8, 15, 30, 60, 120, 240, 480],
    ),
    Problem(
        name="chemotactic-stripes",
        kind="chemotactic pattern",
        equations=[
            "u_t = div(0.1 * grad(u) - 1.2 * u * grad(c)) + 0.5 * u * (1 - u)",
            "c_t = laplace(c) + u - c",
        ],
        domain=interval(0, 12),
        initial={"u": "1 + 0.05 * cos(pi * x / 2)", "c": 1},
        end=30,
        observable=amplitude("u"),
        truth=chemotactic_stripes,
        source=VOLUMES,
        resolutions=[9, 15, 27, 48, 96, 192, 384],
    ),
    Problem(
        name="bacterial-band",  # millimetres and hours
        kind="peak",
        equations=[
            "b_t = div(0.05 * grad(b) - 0.3 * b * grad(log(s + 0.05)))",
            "s_t = 0.1 * laplace(s) - 4 * b * s / (s + 0.1)",
        ],
        domain=interval(0, 10),
        initial={"b": "x < 0.5", "s": 1},
        end=8,
        observable=peak("b"),
        truth=bacterial_band,
        source=VOLUMES,
        resolutions=[16, 32, 64, 128, 256, 512, 1024],
    ),
    Problem(
        name="oxygen-uptake",  # micrometres, seconds and micromoles per litre
        kind="reaction layer",
        equations=["c_t = 2000 * laplace(c) - 30 * c / (2 + c)", "c = 50 on left"],
        domain=interval(0, 1000),
        initial={"c": 0},
        end=30,
        observable=integral("30 * c / (2 + c)"),
        truth=oxygen_uptake(),
        source="the first integral of the steady state",
        resolutions=[4, 8, 16, 32, 64, 128],
    ),
    Problem(
        name="tracer-slug",  # metres and days
        kind="strong drift",
        equations=["c_t = div(0.05 * grad(c) - c * [1.5])"],
        domain=interval(0, 100),
        initial={"c": "100 * (x > 10) * (x < 15)"},
        end=40,
        observable=peak("c"),
        truth=100 * erf(2.5 / np.sqrt(4 * 0.05 * 40)),
        source="error functions",
        resolutions=[50, 100, 200, 400, 800, 1600, 3200],
    ),
    Problem(
        name="sedimentation",  # metres and seconds
        kind="boundary layer",
        equations=["c_t = div(1e-9 * grad(c) + c * [2e-6])"],
        domain=interval(0, 0.02),
        initial={"c": 0.01},
        end=3e4,
        observable=peak("c"),
        truth=0.01 * 40 / (1 - np.exp(-40)),
        source="the barometric profile",
        resolutions=[10, 20, 40, 80, 160, 320],
    ),
    Problem(
        name="predator-prey-waves",
        kind="wave train",
        equations=[
            "u_t = laplace(u) + u * (1 - u) - u * v / (u + 0.3)",
            "v_t = laplace(v) + 2 * u * v / (u + 0.3) - 0.8 * v",
        ],
        domain=interval(0, 200),
        initial={"u": 1, "v": "0.5 * (x < 10)"},
        end=90,
        observable=integral("1 - u"),  # the loss of prey
        truth=predator_prey_waves,
        source=VOLUMES,
        resolutions=[13, 25, 50, 100, 200, 400, 800],
    ),
    Problem(
        name="van-der-pol-chain",
        kind="oscillator",
        equations=[
            "u_t = 2e-4 * laplace(u) + (1 + x) * v",
            "v_t = 2e-4 * laplace(v) - (1 + x) * u + 0.5 * (1 - u^2) * v",
        ],
        domain=interval(0, 1),
        initial={"u": 2, "v": 0},
        end=30,
        observable=integral("u^2"),
        truth=van_der_pol_chain,
        source=VOLUMES,
        resolutions=[4, 8, 16, 32, 64, 128, 256],
        signed=["u", "v"],
    ),
    Problem(
        name="competitor-spread",  # kilometres and years
        kind="pulled front",
        equations=[
            "grey_t = 18 * laplace(grey) + 0.82 * grey * (1 - grey / 10 - 0.2 * red / 0.75)",
            "red_t = 18 * laplace(red) + 0.61 * red * (1 - red / 0.75 - 1.5 * grey / 10)",
        ],
        domain=irregular([[0, 0], [240, 240]]),
        initial={"grey": "10 * (x^2 + y^2 < 15^2)", "red": 0.75},
        end=24,
        observable=radial_advance("grey", 5, 15),
        truth=competitor_spread,
        source=RADIAL,
        resolutions=[4, 7, 12, 20, 36, 64, 128],
    ),
    Problem(
        name="shrinking-grain",
        kind="bistable front",
        equations=["phi_t = laplace(phi) + 900 * (phi - phi^3)"],
        domain=regular([[0, 0], [1, 1]]),
        initial={"phi": "tanh((0.7 - sqrt(x^2 + y^2)) / 0.047)"},
        end=0.15,
        observable=radial_advance("phi", 0, 0.7),
        truth=shrinking_grain,
        source=RADIAL,
        resolutions=[8, 12, 18, 27, 48, 96],
        signed=["phi"],
    ),
    Problem(
        name="activator-inhibitor",
        kind="Turing pattern",
        equations=[
            "u_t = 1e-3 * laplace(u) + u - u^3 - v",
            "v_t = 2e-2 * laplace(v) + 3 * u - 2 * v",
        ],
        domain=distorted([[0, 0], [1, 1]]),
        initial={"u": "0.05 * cos(4 * pi * x) * cos(4 * pi * y)", "v": 0},
        end=10,
        observable=amplitude("u"),
        truth=activator_inhibitor_pattern,
        source="cosine collocation",
        resolutions=[3, 6, 10, 18, 32, 64],
        signed=["u", "v"],
    ),
    Problem(
        name="aggregate-solved-signal",
        kind="solved field",
        equations=["u_t = div(grad(u) - u * grad(c))", "0 = laplace(c) + u - c"],
        domain=regular([[0, 0], [3, 3]]),
        initial={"u": "28 * exp(-4 * (x^2 + y^2))"},
        end=0.15,
        observable=peak("u"),
        truth=subcritical_aggregate,
        source=RADIAL,
        resolutions=[4, 8, 15, 30, 60, 120],
    ),
    Problem(
        name="fibre-diffusion",  # millimetres and hours; the fibres lie at 30 degrees
        kind="anisotropy",
        equations=["c_t = div([[0.7625, 0.4114], [0.4114, 0.2875]] * grad(c)) - 0.2 * c"],
        domain=irregular([[-6, -6], [6, 6]]),
        initial={"c": "exp(-(x^2 + y^2) / 0.72)"},
        end=1.5,
        observable=peak("c"),
        truth=0.36 * np.exp(-0.3) / np.sqrt((0.36 + 3) * (0.36 + 0.15)),
        source="a Gaussian, with the diffusivities 1 and 0.05",
        resolutions=[7, 12, 20, 36, 64, 128],
    ),
    Problem(
        name="chimney-plume",  # metres and seconds
        kind="narrow source",
        equations=["c_t = div(10 * grad(c) - c * [2, 0]) + exp(-((x - 200)^2 + y^2) / 40^2)"],
        domain=irregular([[0, -300], [1000, 300]]),
        initial={"c": 0},
        end=200,
        observable=peak("c"),
        truth=plume_peak(),
        source="a quadrature of Gaussians",
        resolutions=[8, 14, 24, 44, 80, 150],
    ),
    Problem(
        name="sheared-patch",
        kind="strong drift",
        equations=["c_t = div(0.002 * grad(c) - c * [y, 0])"],
        domain=distorted([[-1.2, -0.6], [1.2, 0.6]]),
        initial={"c": "exp(-(x^2 + y^2) / 0.02)"},
        end=2,
        observable=peak("c"),
        truth=sheared_patch_peak(),
        source="a Gaussian",
        resolutions=[7, 12, 20, 36, 64, 128],
    ),
    Problem(
        name="gentle-drift",
        kind="weak drift",
        equations=["u_t = div(grad(u) - u * [1, 0.5])", "u = 0 on boundary"],
        domain=distorted([[0, 0], [1, 1]]),
        initial={"u": "exp(x / 2 + y / 4) * sin(pi * x) * sin(pi * y)"},
        end=0.1,
        observable=integral("u"),  # what has not yet left
        truth=np.exp(-0.1 * (2 * np.pi**2 + 5 / 16))
        * np.prod([np.pi * (1 + np.exp(a)) / (np.pi**2 + a**2) for a in (0.5, 0.25)]),
        source="the lowest eigenfunction",
        resolutions=[2, 3, 5, 8, 16, 32],
    ),
    Problem(
        name="glioma",  # millimetres and days
        kind="pulled front",
        equations=["c_t = 0.13 * laplace(c) + 0.012 * c * (1 - c)"],
        domain=regular([[0, 0, 0], [45, 45, 45]]),
        initial={"c": "0.8 * exp(-(x^2 + y^2 + z^2) / 25)"},
        end=500,
        observable=radial_advance("c", 0.16, 5 * np.sqrt(np.log(5))),
        truth=glioma,
        source=RADIAL,
        resolutions=[3, 5, 8, 12, 20, 36],
    ),
    Problem(
        name="calcium-spark",  # micrometres, milliseconds and micromoles per litre
        kind="narrow source",
        equations=["c_t = 0.22 * laplace(c) - 0.5 * c + 100 * exp(-(x^2 + y^2 + z^2) / 0.25)"],
        domain=regular([[0, 0, 0], [1.8, 1.8, 1.8]]),
        initial={"c": 0},
        end=2,
        observable=peak("c"),
        truth=quad(lambda age: 100 * np.exp(-0.5 * age) / (1 + 0.88 * age / 0.25) ** 1.5, 0, 2)[0],
        source="a quadrature of Gaussians",
        resolutions=[2, 3, 5, 8, 14, 24, 44],
    ),
    Problem(
        name="quenched-cube",  # metres, seconds and kelvins above the bath
        kind="smooth",
        equations=["T_t = 1e-5 * laplace(T)", "flux(T) = -4e-4 * T on boundary"],
        domain=regular([[-0.05, -0.05, -0.05], [0.05, 0.05, 0.05]]),
        initial={"T": 800},
        end=60,
        observable=peak("T"),
        truth=quenched_cube_centre(),
        source="separation of variables",
        resolutions=[2, 3, 5, 8, 14, 24],
    ),
]
