"""What ACCURATE costs with no settings, beside one pass of AUTOMATIC that reaches the same error."""
import json

import tools
from problems import error

FINAL = json.loads((tools.DECKS / "final_values.json").read_text())
DEFAULT_PRECISION = 1e-4
TOLERANCES = [10 ** (-exponent / 4) for exponent in range(16, 59)]
# The final values are known to about this, so a smaller error cannot be told from it.
LEAST_ERROR = 1e-12


def solve(deck: str, method: str, precision: float, repeats: int = 1) -> tuple[float, list[float]]:
    """The least milliseconds of some solves, and the final values."""
    deck = tools.repeat_solve(deck.replace("USE AUTOMATIC", f"USE {method}"), repeats)
    result = tools.relmath(deck, "--set", f"TOL={precision}")
    return min(tools.stat(result, "solve_ms")), [float(value) for value in result.stdout.split()]


def compare(title: str, deck: str, final: list[float]) -> None:
    """Prints one row."""
    reached = max(error(solve(deck, "ACCURATE", DEFAULT_PRECISION)[1], final), LEAST_ERROR)
    enough = (tolerance for tolerance in TOLERANCES if error(solve(deck, "AUTOMATIC", tolerance)[1], final) <= reached)
    tolerance = next(enough, TOLERANCES[-1])
    checked, one_pass = tools.best(lambda: solve(deck, "ACCURATE", DEFAULT_PRECISION, 4)[0],
                                   lambda: solve(deck, "AUTOMATIC", tolerance, 4)[0], rounds=3)
    tools.row(f"{title}, to {reached:.0E}", f"{checked:.3g} ms", f"{one_pass:.3g} ms", f"{checked / one_pass:.1f}", 3)


def run() -> None:
    """The problems of the work-precision table, and the chain of 10,000 unknowns."""
    for name, final in FINAL.items():
        compare(name.capitalize(), (tools.DECKS / f"{name}.rel").read_text(), final)
    chain = (tools.DECKS / "steps_chain.rel").read_text().replace("PRECISION=1E-6", "PRECISION=TOL")
    chain = f"USE AUTOMATIC\n{chain}PRINT 17 DIGITS\nPRINT U<I>(200) FOR I=1 TO CELLS\n"
    compare("Chain", chain, solve(chain, "VERN9", 1e-14)[1])
