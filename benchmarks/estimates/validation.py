"""Problems that were written after the warnings' thresholds were fixed, without sight of them."""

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
from scipy.linalg import expm
from scipy.special import erfc

import femchemo as fc

VOLUMES = "finite volumes"
RADIAL = "radial finite volumes"


def settling_larvae(refine: int) -> float:
    grid = FiniteVolumes(120, 1200 * refine)
    _, adults = grid.solve(
        lambda m, a: [6 * grid.laplace(m) + a - 2 * m, 2 * m - a + 0.8 * a * (1 - a / 50)],
        [0, 50.0 * (grid.x < 5)],
        30,
    )
    return front_position(grid.x, adults, 25) - 5


def premixed_flame(refine: int) -> float:
    grid = FiniteVolumes(4e-3, 1600 * refine)
    (c,) = grid.solve(
        lambda c: [2e-5 * grid.laplace(c) + 2.5e5 * c * (1 - c) * np.exp(8 * (c - 1))],
        [1.0 * (grid.x < 5e-4)],
        6e-3,
    )
    return front_position(grid.x, c, 0.5) - 5e-4


def driven_kink(refine: int) -> float:
    grid = FiniteVolumes(50, 1000 * refine)
    (phi,) = grid.solve(
        lambda phi: [grid.laplace(phi) - np.sin(phi) + 0.3],
        [0.3 + 4 * np.arctan(np.exp(10 - grid.x))],
        80,
    )
    return front_position(grid.x, phi, 3.4) - 10


def barkley_pulse(refine: int) -> float:
    grid = FiniteVolumes(30, 1200 * refine)
    u, _ = grid.solve(
        lambda u, v: [grid.laplace(u) + 50 * u * (1 - u) * (u - (v + 0.05) / 0.75), u - v],
        [1.0 * (grid.x < 2), 0],
        5,
    )
    return front_position(grid.x, u, 0.5) - 2


def vegetation_bands(refine: int) -> float:
    grid = FiniteVolumes(60, 600 * refine)
    n, _ = grid.solve(
        lambda n, w: [
            grid.laplace(n) + w * n**2 - 0.45 * n,
            200 * grid.laplace(w) + 1.2 - w - w * n**2,
        ],
        [2.2 + 0.2 * np.cos(np.pi * grid.x / 10), 0.2],
        80,
    )
    return np.ptp(n)


def crowded_stripes(refine: int) -> float:
    grid = FiniteVolumes(7, 1400 * refine)
    u, _ = grid.solve(
        lambda u, c: [
            0.01 * grid.laplace(u) - 6 * grid.div_grad(u * (1 - u), c) + u * (1 - 2 * u),
            grid.laplace(c) + u - c,
        ],
        [0.5 + 0.02 * np.cos(np.pi * grid.x), 0.5],
        25,
    )
    return np.ptp(u)


def wall_flux(run: fc.Run) -> float:
    """The diffusive flux into the electrode, from the slope in the first cell."""
    x, c = run.mesh.points[:, 0], run["c"]
    return 700 * (c[1] - c[0]) / (x[1] - x[0])


def neutralisation(refine: int) -> float:
    grid = FiniteVolumes(10, 2000 * refine)
    a, b = grid.solve(
        lambda a, b: [grid.laplace(a) - 200 * a * b, 0.4 * grid.laplace(b) - 200 * a * b],
        [1.0 * (grid.x < 4), 0.5 * (grid.x > 4)],
        2,
    )
    return np.max(a * b)


def burgers_hump(t: float) -> float:
    """The peak of the solution from a point mass 1 with viscosity 0.01 (Cole and Hopf)."""
    z = np.linspace(0, 10, 100_001)  # x / sqrt(4 nu t)
    return np.max(np.sqrt(0.04 / (np.pi * t)) * np.exp(-(z**2)) / (2 / np.expm1(50) + erfc(z)))


def burgers_start(x: np.ndarray) -> np.ndarray:
    """The same solution at t = 1."""
    return 0.2 / np.sqrt(np.pi) * np.exp(-25 * x**2) / (2 / np.expm1(50) + erfc(5 * x))


def wavenumber(run: fc.Run) -> float:
    """The mean slope of the phase between x = 6 and x = 18."""
    phase = np.unwrap(np.arctan2(run["v"], run["u"]))
    near, far = np.interp([6, 18], run.mesh.points[:, 0], phase)
    return abs(far - near) / 12


def glycolysis(refine: int) -> float:
    grid = CosineSpectral(10, 48 * refine)
    adp, _ = grid.solve(
        [0.05, 0.05],
        lambda a, f: [-a + (0.06 + a**2) * f, 0.6 - (0.06 + a**2) * f],
        [0.6 + 0.5 * np.exp(-(grid.x**2 + 2 * grid.y**2) / 2), 1.2],
        25,
        1000 * refine,
    )
    return np.ptp(adp)


def gray_scott_spot(refine: int) -> float:
    grid = FiniteVolumes(0.2, 400 * refine, dimension=2)
    seed = np.exp(-((grid.x / 0.03) ** 2))
    _, v = grid.solve(
        lambda u, v: [
            2e-5 * grid.laplace(u) - u * v**2 + 0.03 * (1 - u),
            1e-5 * grid.laplace(v) + u * v**2 - 0.09 * v,
        ],
        [1 - 0.5 * seed, 0.4 * seed],
        150,
    )
    return v.max()


def theta_logistic(refine: int) -> float:
    grid = FiniteVolumes(400, 1200 * refine, dimension=2)
    (n,) = grid.solve(
        lambda n: [40 * grid.laplace(n) + 0.5 * n * (1 - (n / 20) ** 3)],
        [20.0 * (grid.x < 40)],
        25,
    )
    return front_position(grid.x, n, 10) - 40


def starved_colony(refine: int) -> float:
    """The nutrient relaxes a million times faster than the cells grow, in place of a solve."""
    grid = FiniteVolumes(4, 800 * refine, dimension=2)
    n, _ = grid.solve(
        lambda n, s: [
            0.02 * grid.laplace(n) + n * (2 * s - 0.5),
            1e6 * (0.1 * grid.laplace(s) + 1 - s - 8 * n * s),
        ],
        [0.5 * np.maximum(1 - 4 * grid.x**2, 0), 1],
        5,
    )
    return grid.volumes @ n / 4  # the biomass in one quadrant


def ring_conduction(refine: int) -> float:
    """The operator is 0.002 laplace + the second derivative by the angle, and the two commute.

    The solution is thus a mean of rotated Gaussians, with normally distributed angles.
    """
    t = 0.25
    angles = np.linspace(-6, 6, 1200 * refine + 1)
    weights = np.exp(-(angles**2) / (4 * t))
    r = np.linspace(0.3, 0.7, 400 * refine + 1)[:, None]
    spread = 0.02 + 4 * 0.002 * t
    gaussians = 0.02 / spread * np.exp(-(r**2 + 0.25 - r * np.cos(angles)) / spread)
    return np.max(gaussians @ weights) / weights.sum()


def strained_blob(t: float) -> float:
    """The peak of a Gaussian, whose variances obey s' = +-2 s + 2 D."""
    start, diffusion = 0.02, 0.002
    along = (start + diffusion) * np.exp(2 * t) - diffusion
    across = (start - diffusion) * np.exp(-2 * t) + diffusion
    return start / np.sqrt(along * across)


def seepage() -> float:
    """The integral of the steady state exp(0.4 x) sinh(k (1 - x)) sin(pi y) / sinh(k)."""
    k = np.hypot(np.pi, 0.4)
    return 2 / np.pi * quad(lambda x: np.exp(0.4 * x) * np.sinh(k * (1 - x)), 0, 1)[0] / np.sinh(k)


def swarm(refine: int) -> float:
    grid = FiniteVolumes(1.5, 400 * refine, dimension=3)
    u, _ = grid.solve(
        lambda u, c: [
            0.05 * grid.laplace(u) - 0.12 * grid.div_grad(u, c / (1 + 0.2 * c)),
            0.1 * grid.laplace(c) + u - 2 * c,
        ],
        [3 * np.exp(-4 * grid.x**2), 0],
        1,
    )
    return u.max()


def growing_nucleus(refine: int) -> float:
    grid = FiniteVolumes(24, 960 * refine, dimension=3)
    (p,) = grid.solve(
        lambda p: [grid.laplace(p) + p * (1 - p**2) * (p + 0.1) - 0.15 * p * (1 - p)],
        [1 / (1 + np.exp(grid.x - 8))],
        10,
    )
    return front_position(grid.x, p, 0.5) - 8


def photobleaching(t: float) -> float:
    """The range of the bound form, from the two linear equations of the one cosine mode."""
    decay = 2 * 3 * (np.pi / 10) ** 2
    return 2 * (expm(t * np.array([[-decay - 0.6, 0.3], [0.6, -0.3]])) @ [0.5, 1])[1]


CUBE_MODE = "cos(pi * x / 10) * cos(pi * y / 10) * cos(pi * z / 10)"
DAMPING_DEPTH = np.sqrt(0.05 * 365 / np.pi)

PROBLEMS = [
    Problem(
        name="settling-larvae",  # kilometres and years
        kind="pulled front",
        equations=[
            "larvae_t = 6 * laplace(larvae) + adults - 2 * larvae",
            "adults_t = 2 * larvae - adults + 0.8 * adults * (1 - adults / 50)",
        ],
        domain=interval(0, 120),
        initial={"larvae": 0, "adults": "50 * (x < 5)"},
        end=30,
        observable=distance_travelled("adults", 25, 5),
        truth=settling_larvae,
        source=VOLUMES,
        resolutions=[8, 16, 32, 64, 128, 256, 512],
    ),
    Problem(
        name="premixed-flame",  # metres and seconds
        kind="pushed front",
        equations=["c_t = 2e-5 * laplace(c) + 2.5e5 * c * (1 - c) * exp(8 * (c - 1))"],
        domain=interval(0, 4e-3),
        initial={"c": "x < 5e-4"},
        end=6e-3,
        observable=distance_travelled("c", 0.5, 5e-4),
        truth=premixed_flame,
        source=VOLUMES,
        resolutions=[25, 50, 100, 200, 400, 800],
    ),
    Problem(
        name="driven-kink",
        kind="bistable front",
        equations=["phi_t = laplace(phi) - sin(phi) + 0.3"],
        domain=interval(0, 50),
        initial={"phi": lambda x: 0.3 + 4 * np.arctan(np.exp(10 - x))},
        end=80,
        observable=distance_travelled("phi", 3.4, 10),
        truth=driven_kink,
        source=VOLUMES,
        resolutions=[16, 24, 36, 54, 100, 200],
    ),
    Problem(
        name="biofilm-edge",  # micrometres and hours
        kind="degenerate front",
        equations=["b_t = div(300 * b^2 * grad(b)) + 0.25 * b * (1 - b^2)"],
        domain=interval(0, 500),
        initial={"b": "sqrt(max(1 - exp((x - 120) / 30), 0))"},
        end=50,
        observable=distance_travelled("b", 0.5, 120 + 30 * np.log(0.75)),
        truth=50 * np.sqrt(300 * 0.25 / 3),
        source="the sharp travelling wave, of speed sqrt(D r / 3)",
        resolutions=[5, 10, 20, 40, 80, 160, 320],
    ),
    Problem(
        name="barkley-pulse",
        kind="excitable pulse",
        equations=[
            "u_t = laplace(u) + 50 * u * (1 - u) * (u - (v + 0.05) / 0.75)",
            "v_t = u - v",
        ],
        domain=interval(0, 30),
        initial={"u": "x < 2", "v": 0},
        end=5,
        observable=distance_travelled("u", 0.5, 2),
        truth=barkley_pulse,
        source=VOLUMES,
        resolutions=[16, 32, 64, 128, 256, 512],
    ),
    Problem(
        name="vegetation-bands",
        kind="Turing pattern",
        equations=[
            "n_t = laplace(n) + w * n^2 - 0.45 * n",
            "w_t = 200 * laplace(w) + 1.2 - w - w * n^2",
        ],
        domain=interval(0, 60),
        initial={"n": "2.2 + 0.2 * cos(pi * x / 10)", "w": 0.2},
        end=80,
        observable=amplitude("n"),
        truth=vegetation_bands,
        source=VOLUMES,
        resolutions=[3, 5, 10, 20, 40, 80],
    ),
    Problem(
        name="crowded-stripes",  # no mode is unstable on fewer than 6 cells
        kind="chemotactic pattern",
        equations=[
            "u_t = div(0.01 * grad(u) - 6 * u * (1 - u) * grad(c)) + u * (1 - 2 * u)",
            "c_t = laplace(c) + u - c",
        ],
        domain=interval(0, 7),
        initial={"u": "0.5 + 0.02 * cos(pi * x)", "c": 0.5},
        end=25,
        observable=amplitude("u"),
        truth=crowded_stripes,
        source=VOLUMES,
        resolutions=[5, 10, 20, 40, 80, 160, 320],
    ),
    Problem(
        name="trait-selection",
        kind="peak",
        equations=["n_t = 1e-4 * laplace(n) + n * (1 - (x - 0.13)^2 - integral(n))"],
        domain=interval(-2, 2),
        initial={"n": "0.5 * exp(-x^2)"},
        end=400,
        observable=peak("n"),
        truth=0.99 / np.sqrt(0.02 * np.pi),
        source="the steady Gaussian, of variance sqrt(D) and mass 1 - sqrt(D)",
        resolutions=[6, 12, 24, 48, 96, 192],
    ),
    Problem(
        name="electrode-current",  # micrometres, seconds and millimoles per litre
        kind="boundary layer",
        equations=["c_t = 700 * laplace(c)", "c = 0 on left"],
        domain=interval(0, 1000),
        initial={"c": 5},
        end=2,
        observable=wall_flux,
        truth=5 * np.sqrt(700 / (2 * np.pi)),
        source="Cottrell's equation",
        resolutions=[6, 12, 24, 48, 96, 192],
    ),
    Problem(
        name="neutralisation",
        kind="reaction layer",
        equations=["a_t = laplace(a) - 200 * a * b", "b_t = 0.4 * laplace(b) - 200 * a * b"],
        domain=interval(0, 10),
        initial={"a": "x < 4", "b": "0.5 * (x >= 4)"},
        end=2,
        observable=peak("a * b"),
        truth=neutralisation,
        source=VOLUMES,
        resolutions=[6, 12, 24, 48, 96, 192, 384],
    ),
    Problem(
        name="burgers-hump",
        kind="strong drift",
        equations=["u_t = div(0.01 * grad(u) - 0.5 * u^2 * [1])"],
        domain=interval(-1, 4),
        initial={"u": burgers_start},
        end=3,
        observable=peak("u"),
        truth=burgers_hump(4),
        source="the Cole-Hopf transformation",
        resolutions=[8, 16, 32, 64, 128, 256, 512],
    ),
    Problem(
        name="shoreline-waves",
        kind="wave train",
        equations=[
            "u_t = laplace(u) + (1 - r2) * u - (1 - 0.8 * r2) * v",
            "v_t = laplace(v) + (1 - r2) * v + (1 - 0.8 * r2) * u",
            "r2 = u^2 + v^2",
            "u = 0 on left",
            "v = 0 on left",
        ],
        domain=interval(0, 60),
        initial={"u": "tanh(x)", "v": 0},
        end=130,
        observable=wavenumber,
        truth=np.sqrt(1 - 2 / (1 + np.sqrt(1 + 8 / 9 * 0.8**2))),
        source="the wave that a zero boundary value selects (Sherratt 2003)",
        resolutions=[10, 18, 32, 60, 120, 240],
        signed=["u", "v"],
    ),
    Problem(
        name="soil-temperature",  # metres, days and kelvins above the annual mean
        kind="smooth",
        equations=["T_t = 0.05 * laplace(T)", "T = 12 * cos(2 * pi * t / 365) on left"],
        domain=interval(0, 15),
        initial={"T": f"12 * exp(-x / {DAMPING_DEPTH}) * cos(x / {DAMPING_DEPTH})"},
        end=2.25 * 365,
        observable=peak("T"),
        truth=12 * np.exp(-np.pi / 4) * np.sin(np.pi / 4),
        source="the damped thermal wave",
        resolutions=[3, 6, 12, 24, 48, 96],
        signed=["T"],
    ),
    Problem(
        name="glycolysis",
        kind="oscillator",
        equations=[
            "a_t = 0.05 * laplace(a) - a + (0.06 + a^2) * f",
            "f_t = 0.05 * laplace(f) + 0.6 - (0.06 + a^2) * f",
        ],
        domain=regular([[0, 0], [10, 10]]),
        initial={"a": "0.6 + 0.5 * exp(-(x^2 + 2 * y^2) / 2)", "f": 1.2},
        end=25,
        observable=amplitude("a"),
        truth=glycolysis,
        source="cosine collocation",
        resolutions=[3, 6, 12, 24, 48],
    ),
    Problem(
        name="gray-scott-spot",
        kind="Turing pattern",
        equations=[
            "u_t = 2e-5 * laplace(u) - u * v^2 + 0.03 * (1 - u)",
            "v_t = 1e-5 * laplace(v) + u * v^2 - 0.09 * v",
        ],
        domain=irregular([[0, 0], [0.2, 0.2]]),
        initial={
            "u": "1 - 0.5 * exp(-(x^2 + y^2) / 0.03^2)",
            "v": "0.4 * exp(-(x^2 + y^2) / 0.03^2)",
        },
        end=150,
        observable=peak("v"),
        truth=gray_scott_spot,
        source=RADIAL,
        resolutions=[4, 7, 12, 20, 36, 64],
    ),
    Problem(
        name="theta-logistic-spread",  # kilometres and years
        kind="pulled front",
        equations=["n_t = 40 * laplace(n) + 0.5 * n * (1 - (n / 20)^3)"],
        domain=distorted([[0, 0], [320, 320]]),
        initial={"n": "20 * (x^2 + y^2 < 40^2)"},
        end=25,
        observable=radial_advance("n", 10, 40),
        truth=theta_logistic,
        source=RADIAL,
        resolutions=[3, 6, 12, 20, 36, 64, 128],
    ),
    Problem(
        name="starved-colony",
        kind="solved field",
        equations=[
            "n_t = 0.02 * laplace(n) + n * (2 * s - 0.5)",
            "0 = 0.1 * laplace(s) + 1 - s - 8 * n * s",
        ],
        domain=regular([[0, 0], [3, 3]]),
        initial={"n": "0.5 * max(1 - 4 * (x^2 + y^2), 0)"},
        end=5,
        observable=integral("n"),
        truth=starved_colony,
        source=RADIAL,
        resolutions=[3, 6, 12, 20, 36, 64],
    ),
    Problem(
        name="ring-conduction",
        kind="anisotropy",
        equations=["T_t = div([[y^2 + 0.002, -x * y], [-x * y, x^2 + 0.002]] * grad(T))"],
        domain=regular([[-1, -1], [1, 1]]),
        initial={"T": "exp(-((x - 0.5)^2 + y^2) / 0.02)"},
        end=0.25,
        observable=peak("T"),
        truth=ring_conduction,
        source="quadrature of the heat kernel",
        resolutions=[6, 10, 16, 28, 48, 80, 140],
    ),
    Problem(
        name="strained-blob",
        kind="strong drift",
        equations=["c_t = div(0.002 * grad(c) - c * [x, -y])"],
        domain=irregular([[-2, -0.6], [2, 0.6]]),
        initial={"c": "exp(-(x^2 + (y - 0.1)^2) / 0.04)"},
        end=1.2,
        observable=peak("c"),
        truth=strained_blob(1.2),
        source="the Gaussian solution",
        resolutions=[12, 20, 36, 64, 120, 220],
    ),
    Problem(
        name="drug-depot",  # millimetres and hours
        kind="narrow seed",
        equations=["c_t = 0.4 * laplace(c) - 0.1 * c"],
        domain=distorted([[0, 0], [6, 6]]),
        initial={"c": "80 * (x^2 + y^2 < 0.8^2)"},
        end=4,
        observable=peak("c"),
        truth=-80 * np.exp(-0.4) * np.expm1(-(0.8**2) / (4 * 0.4 * 4)),
        source="the heat kernel's integral over the disc",
        resolutions=[4, 8, 14, 24, 44, 80, 140],
    ),
    Problem(
        name="seepage",
        kind="weak drift",
        equations=[
            "c_t = div(grad(c) - c * [0.8, 0])",
            "c = 0 on boundary",
            "c = sin(pi * y) on left",
        ],
        domain=irregular([[0, 0], [1, 1]]),
        initial={"c": 0},
        end=1,
        observable=integral("c"),
        truth=seepage(),
        source="the steady state, by separation of variables",
        resolutions=[2, 4, 7, 12, 20, 36],
    ),
    Problem(
        name="swarm",
        kind="peak",
        equations=[
            "u_t = div(0.05 * grad(u) - 0.12 * u * grad(c / (1 + 0.2 * c)))",
            "c_t = 0.1 * laplace(c) + u - 2 * c",
        ],
        domain=regular([[0, 0, 0], [1.5, 1.5, 1.5]]),
        initial={"u": "3 * exp(-4 * (x^2 + y^2 + z^2))", "c": 0},
        end=1,
        observable=peak("u"),
        truth=swarm,
        source=RADIAL,
        resolutions=[3, 5, 8, 14, 24, 44],
    ),
    Problem(
        name="growing-nucleus",
        kind="bistable front",
        equations=["p_t = laplace(p) + p * (1 - p^2) * (p + 0.1) - 0.15 * p * (1 - p)"],
        domain=regular([[0, 0, 0], [20, 20, 20]]),
        initial={"p": "1 / (1 + exp(sqrt(x^2 + y^2 + z^2) - 8))"},
        end=10,
        observable=radial_advance("p", 0.5, 8),
        truth=growing_nucleus,
        source=RADIAL,
        resolutions=[2, 3, 5, 8, 13, 21, 36],
    ),
    Problem(
        name="photobleaching",  # micrometres and seconds
        kind="smooth",
        equations=[
            "free_t = 2 * laplace(free) - 0.6 * free + 0.3 * bound",
            "bound_t = 0.6 * free - 0.3 * bound",
        ],
        domain=regular([[0, 0, 0], [10, 10, 10]]),
        initial={"free": f"1 + 0.5 * {CUBE_MODE}", "bound": f"2 + {CUBE_MODE}"},
        end=12,
        observable=amplitude("bound"),
        truth=photobleaching(12),
        source="the matrix exponential",
        resolutions=[2, 3, 5, 8, 14, 24, 36],
    ),
]
