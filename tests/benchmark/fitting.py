"""Three fits beside SciPy's least_squares with solve_ivp, in the fastest setting that gives the same five digits."""
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import tools

ERROR = 1e-5
TOLERANCES = [10.0 ** -exponent for exponent in range(4, 11)]
# Gives the fitted quantities, one row for each, from the parameters, the times and solve_ivp's options.
Model = Callable[[np.ndarray, np.ndarray, dict], np.ndarray]


@dataclass
class Problem:
    """A fit in both languages. The deck reads the columns A, B and so on from data.csv."""
    title: str
    deck: str
    model: Model
    start: list[float]
    times: np.ndarray
    data: np.ndarray
    methods: list[str]


def drug(p: np.ndarray, times: np.ndarray, options: dict) -> np.ndarray:
    absorb, clear, volume = p.tolist()
    solution = solve_ivp(lambda _, y: [-absorb * y[0], absorb * y[0] - clear * y[1]], (0, 25), [4.02, 0], t_eval=times, **options)
    return solution.y[1:] / volume


def predators(p: np.ndarray, times: np.ndarray, options: dict) -> np.ndarray:
    a, b, c, d, *first = p.tolist()
    return solve_ivp(lambda _, y: [y[0] * (a - b * y[1]), y[1] * (d * y[0] - c)], (0, 20), first, t_eval=times, **options).y


def robertson(p: np.ndarray, times: np.ndarray, options: dict) -> np.ndarray:
    k1, k2, k3 = p.tolist()

    def slopes(_: float, y: np.ndarray) -> list[float]:
        first, second, third = k1 * y[0], k2 * y[1] ** 2, k3 * y[1] * y[2]
        return [third - first, first - second - third, second]
    return solve_ivp(slopes, (0, 1000), [1, 0, 0], t_eval=times, **options).y[:2] * [[1], [1e4]]


def options_at(method: str, tolerance: float) -> dict:
    return {"method": method, "rtol": tolerance, "atol": tolerance * 1e-3}


def made_up(model: Model, truth: list[float], times: np.ndarray, share: float) -> np.ndarray:
    """The model's values, each with a random error of this share."""
    exact = model(np.array(truth, float), times, options_at("LSODA", 1e-12))
    return exact * (1 + share * np.random.default_rng(1).standard_normal(exact.shape))


def problems() -> list[Problem]:
    # Theophylline in subject 1 of Boeckmann, Sheiner and Beal (1994).
    hours = np.array([0, .25, .57, 1.12, 2.02, 3.82, 5.1, 7.03, 9.05, 12.12, 24.37])
    levels = np.array([[.74, 2.84, 6.57, 10.5, 9.66, 8.58, 8.36, 7.47, 6.89, 5.94, 3.28]])
    years = np.arange(21.0)
    seconds = np.geomspace(.01, 900, 20)
    return [
        Problem("A drug's levels, 3 parameters", """READ A FROM "data.csv"
            KA = 1, KE = .1, V = .5
            FIT KA, KE, V DO
              SOLVE GUT' = -KA*GUT, BLOOD' = KA*GUT - KE*BLOOD, INITIAL GUT=4.02, BLOOD=0 FOR T=0 TO 25
              MATCH BLOOD(T)/V = A(T) FOR ALL T
            END
            PRINT KA, KE, V, ERROR(KA), ERROR(KE), ERROR(V)""", drug, [1, .1, .5], hours, levels, ["RK45", "DOP853", "LSODA"]),
        Problem("Lotka-Volterra, 6 parameters", """READ A, B FROM "data.csv"
            P = .5, Q = .025, R = .9, S = .025, X0 = 30, Y0 = 4
            FIT P, Q, R, S, X0, Y0 DO
              SOLVE X' = X*(P - Q*Y), Y' = Y*(S*X - R), INITIAL X=X0, Y=Y0 FOR T=0 TO 20
              MATCH X(T) = A(T) FOR ALL T
              MATCH Y(T) = B(T) FOR ALL T
            END
            PRINT P, Q, R, S, X0, Y0""", predators, [.5, .025, .9, .025, 30, 4], years,
                made_up(predators, [.55, .028, .8, .024, 34, 5.9], years, .1), ["RK45", "DOP853", "LSODA"]),
        Problem("Robertson's stiff reactions, 3 parameters", """READ A, B FROM "data.csv"
            K1 = .1, K2 = 1E7, K3 = 3E4
            FIT K1, K2, K3 DO
              SOLVE X' = K3*Y*Z - K1*X, Y' = K1*X - K2*Y**2 - K3*Y*Z, Z' = K2*Y**2, INITIAL X=1, Y=0, Z=0 FOR T=0 TO 1000
              MATCH X(T) = A(T) FOR ALL T
              MATCH 1E4*Y(T) = B(T) FOR ALL T
            END
            PRINT K1, K2, K3""", robertson, [.1, 1e7, 3e4], seconds,
                made_up(robertson, [.04, 3e7, 1e4], seconds, .02), ["LSODA"]),
    ]


def theirs(problem: Problem, options: dict, **settings: object) -> tuple[float, np.ndarray]:
    """SciPy's milliseconds and parameters."""
    def residuals(p: np.ndarray) -> np.ndarray:
        found = problem.model(p, problem.times, options)
        return (found - problem.data).ravel() if found.shape == problem.data.shape else np.full(problem.data.size, np.nan)
    started = time.perf_counter()
    fitted = least_squares(residuals, problem.start, x_scale="jac", **settings)
    return (time.perf_counter() - started) * 1e3, fitted.x


def ours(problem: Problem) -> tuple[float, np.ndarray]:
    """The milliseconds of the whole FIT, with its compiling and its last pass, and the parameters."""
    header = ",".join("TABC"[:len(problem.data) + 1])
    np.savetxt(tools.WORK / "data.csv", np.vstack([problem.times, problem.data]).T, delimiter=",", header=header, comments="")
    result = tools.relmath("PRINT 12 DIGITS\n" + problem.deck)
    return tools.stat(result, "fit_ms")[0], np.array(result.stdout.split()[:len(problem.start)], float)


def fastest(problem: Problem, reference: np.ndarray) -> tuple[dict, dict]:
    """SciPy's best method, ftol and diff_step, at the loosest tolerance that reaches the error, as the next finer one does.

    If no setting is so reliable, it is the fastest that reaches the error at all, or else the one that comes closest.
    """
    reliable, tried = [], []
    for method, ftol, step in itertools.product(problem.methods, [1e-8, 1e-12], [None, 1e-6, 1e-4]):
        settings = {"ftol": ftol, "gtol": None, "diff_step": step, "max_nfev": 50}
        trials = ((options, *theirs(problem, options, **settings)) for options in (options_at(method, own) for own in TOLERANCES))
        for (options, milliseconds, coarse), (_, _, fine) in itertools.pairwise(trials):
            tried.append((max(ERROR, np.abs(coarse / reference - 1).max()), milliseconds, options, settings))
            if np.allclose([coarse, fine], reference, ERROR, 0):
                reliable.append((ERROR, min(milliseconds, theirs(problem, options, **settings)[0]), options, settings))
                break
    return min(reliable or tried, key=lambda candidate: candidate[:2])[2:]


def run() -> None:
    """Prints a row for each problem."""
    for problem in problems():
        tight = {"jac": "3-point", "diff_step": 1e-4, "ftol": 1e-15, "xtol": 1e-10, "gtol": None}
        reference = theirs(problem, options_at(problem.methods[0].replace("RK45", "DOP853"), 1e-12), **tight)[1]
        assert np.allclose(ours(problem)[1], reference, ERROR, 0), problem.title
        options, settings = fastest(problem, reference)
        fits = [partial(ours, problem), partial(theirs, problem, options, **settings)]
        own, other = tools.best(*[lambda fit=fit: fit()[0] for fit in fits], rounds=5)
        peer = f"{other:.0f} ms, SciPy's {options['method']} at {options['rtol']:.0E}"
        tools.row(problem.title, f"{own:.3g} ms", peer, f"1/{other / own:.0f}", "1/20")
