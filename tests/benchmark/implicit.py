"""Three differential-algebraic systems beside SUNDIALS IDA, each at the loosest tolerance that reaches a set error."""
import subprocess
from collections.abc import Callable
from itertools import pairwise

import tools

ERROR = 1e-6
TOLERANCES = [10 ** (-exponent / 4) for exponent in range(12, 49)]
# The last two are the Bari test set's. The first is SciPy's Radau at 1E-13, on the system without its constraint.
FINAL = {
    "robertson": [4.93827452098e-3, 1.98499408795e-8, .995061705629],
    "akzo": [.1150794920661702, .1203831471567715e-2, .1611562887407974, .3656156421249283e-3, .1708010885264404e-1,
             .4873531310307455e-2],
    "amplifier": [-.5562145012262709e-2, 3.006522471903042, 2.849958788608128, 2.926422536206241, 2.704617865010554,
                  2.761837778393145, 4.770927631616772, 1.236995868091548],
}
# Gives the least milliseconds of some solves at a tolerance, and the final values.
Solve = Callable[[float, int], tuple[float, list[float]]]


def loosest(solve: Solve, final: list[float]) -> float:
    """The loosest tolerance at which, as at the next finer one, every final value is within the error."""
    def reaches(tolerance: float) -> bool:
        values = solve(tolerance, 1)[1]
        return all(abs(value - wanted) <= ERROR * max(abs(wanted), 1e-3) for value, wanted in zip(values, final))
    return next(coarse for coarse, fine in pairwise(TOLERANCES) if reaches(coarse) and reaches(fine))


def run() -> None:
    """Prints a row for each problem."""
    peer = tools.build("ida", "ida_peer.cpp", "-lsundials_ida", "-lsundials_nvecserial")
    for name, final in FINAL.items():
        deck = (tools.HERE / "implicit" / f"{name}.rel").read_text()

        def ours(tolerance: float, runs: int, deck: str = deck) -> tuple[float, list[float]]:
            result = tools.relmath(tools.repeat_solve(deck, runs), "--set", f"TOL={tolerance}")
            return min(tools.stat(result, "solve_ms")), [float(value) for value in result.stdout.split()]

        def theirs(tolerance: float, runs: int, name: str = name) -> tuple[float, list[float]]:
            milliseconds, *values = map(float, subprocess.check_output([peer, name, str(tolerance), str(runs)]).split())
            return milliseconds, values

        settings = [(solve, loosest(solve, final)) for solve in (ours, theirs)]
        timers = [lambda solve=solve, tolerance=tolerance: solve(tolerance, 7)[0] for solve, tolerance in settings]
        own, other = tools.best(*timers, rounds=3)
        tools.row(name.capitalize(), f"{own:.3g} ms", f"{other:.3g} ms, IDA", f"{own / other:.2f}", 0.5)
