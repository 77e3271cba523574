"""Whole processes that do little but start, parse and compile: small decks, and a very long one."""
import tools
from tools import RELMATH, best, row, save, whole

ROUNDS = 200
LORENZ = "X'=10*(Y-X), Y'=X*(28-Z)-Y, Z'=X*Y-8/3*Z, INITIAL X=1, Y=1, Z=1"
LORENZ_FOR_ODE = "x'=10*(y-x); y'=x*(28-z)-y; z'=x*y-8/3*z; x=1; y=1; z=1\nprint t, x, y, z every 10\nstep 0, 10\n"
ROBERTSON = "A'=-.04*A+1E4*B*C, B'=.04*A-1E4*B*C-3E7*B**2, C'=3E7*B**2, INITIAL A=1, B=0, C=0"
BALL = "Y''=-9.8, WHEN Y<=0 THEN Y'=-.9*Y', INITIAL Y=1, Y'=0"
# The measure, its deck, and its target as a multiple of GNU ode's time for Lorenz.
SMALL_DECKS = [
    ("PRINT 1", "PRINT 1", ""),
    ("Lorenz, 101 rows", f"SOLVE {LORENZ} FOR T=0 TO 10\nPRINT T, X(T), Y(T), Z(T) FOR ALL T", "2.5"),
    ("Robertson", f"SOLVE {ROBERTSON} FOR T=0 TO 1E5\nPRINT A(1E5), B(1E5), C(1E5)", "5"),
    ("A bouncing ball", f"SOLVE {BALL} FOR T=0 TO 5\nPRINT T, Y(T) FOR ALL T", ""),
]
WRITTEN_EQUATIONS = 100_000


def written_out(count: int) -> str:
    """A system with a line for each equation."""
    lines = (f"Y{i}' = Y{(i + 1) % count} - {1 + i / count}*Y{i} + SIN(Y{7 * i % count})/10, INITIAL Y{i}=1\n"
             for i in range(count))
    return f"BEGIN S\n{''.join(lines)}END S\n"


def run() -> None:
    """Prints a row for each deck."""
    peer = whole("ode", stdin=save("start.ode", LORENZ_FOR_ODE))
    for measure, deck, target in SMALL_DECKS:
        ours, theirs = best(whole(RELMATH, save("start.rel", deck)), peer, rounds=ROUNDS)
        row(measure, f"{ours * 1e3:.2f} ms", f"{theirs * 1e3:.2f} ms, GNU ode", f"{ours / theirs:.1f}", target)
    deck = save("written.rel", f"{written_out(WRITTEN_EQUATIONS)}SOLVE S FOR T=0 TO 1 BY 1\n")
    seconds, peak = min(tools.process(RELMATH, deck) for _ in range(3))
    row(f"{WRITTEN_EQUATIONS:,} written equations", f"{seconds:.1f} s", "", f"{peak / 1e6:.0f} MB", "2 s, 340 MB")
