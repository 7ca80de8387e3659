"""Models of the yeast course, by the mean Kolmogorov–Smirnov distance of each inner time when it is left out.

    python benchmarks/yeast.py SNAPSHOTS.csv [MODEL...]

The file has the columns time and gfp, as the tutorial reads them.
"""

import sys
from time import perf_counter

import numpy as np

import fokkerfit as ff
from fokkerfit._runtime import keep_compilations

QUINTIC = " + ".join(f"c{power}*(gfp - 3)^{power}" for power in range(1, 6))
SWITCH = {"sigma": "u*off + v*on", "states": "off,on", "rate": "off>on: k"}
MODELS = {
    "plain": {"drift": "poly:5"},
    "growth": {"drift": "poly:5", "growth": "neural"},
    "variation": {"drift": f"r*(1 + {QUINTIC})", "vary": "r"},
    "linear states": SWITCH | {"drift": "off*a*(b - gfp) + on*c*(d - gfp)"},
    "states": SWITCH | {"drift": "off*(a + b*gfp) + on*(c + d*gfp + e*gfp^2 + f*gfp^3)"},
}

if __name__ == "__main__":
    keep_compilations()
    data = ff.read(sys.argv[1])
    for name in sys.argv[2:] or MODELS:
        began = perf_counter()
        fits = [ff.fit(data, method="grid", hold_out=time, trust="all", **MODELS[name]) for time in data.times[1:-1]]
        distances, seconds = np.array([fit.summary["hold_out"]["ks"] for fit in fits]), (perf_counter() - began) / 9
        doubts = sorted({name for fit in fits for name, check in fit.checks.items() if check.status != "pass"})
        print(
            f"{name}: {distances.mean():.4f}, at worst {distances.max():.3f}; {seconds:.0f} s a fit; {doubts}",
            flush=True,
        )
