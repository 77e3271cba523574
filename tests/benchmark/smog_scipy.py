"""The job of decks/smog.rel, as a SciPy script."""
import numpy as np
from scipy.integrate import solve_ivp


def slopes(t, z):
    no, no2, ol = z
    return [-.1 * no2 * no * ol, no2 * ol * (.1 * no - .02 * no2), -no2 * ol * (1.83e-3 + 2.45e-4 / no)]


run = solve_ivp(slopes, (0, 180), [1, .2, 2], t_eval=np.arange(0, 181, 2), rtol=1e-4, atol=1e-7)
for t, z in zip(run.t, run.y.T):
    print(*(f"{value:13.5g}" for value in [t, *z, .001 * z[1] / z[0], *slopes(t, z)]))
