"""How far replicates are from one another, as a yardstick for a model's misfit."""

from collections.abc import Iterator

import numpy as np

from .._data import Snapshots, only_at
from .._data.conditions import by_condition
from .._forward.distances import MEAN_KS, ks_distances
from .._model.clouds import drawn
from .check import Findings

_ROWS = 30_000  # of one replicate's snapshot


def beside_replicates(findings: Findings, data: Snapshots, condition: tuple[str, ...], label: str) -> Findings:
    """Return the findings with a sentence on how the largest gap compares with those between the replicates."""
    goodness, gaps = findings.checks["goodness_of_fit"], np.array(list(_gaps(data, condition, label)))
    if goodness.value is None or not len(gaps):
        return findings
    (typical, noise), most = np.median(gaps, axis=0), gaps[:, 0].max()
    sentence = (
        f"A replicate ({label}) is typically {typical:.2g} from the others of its time, and at most {most:.2g}, where "
        f"sampling noise gives about {noise:.2g}."
    )
    if most:
        sentence += f" So the model's worst gap is {goodness.value / most:.1f} times theirs."
    finding = findings.misfit or goodness.message  # any advice follows it
    message = goodness.message.replace(finding, f"{finding} {sentence}")
    misfit = findings.misfit and f"{finding} {sentence}"
    checks = findings.checks | {"goodness_of_fit": goodness._replace(message=message)}
    return findings._replace(checks=checks, misfit=misfit)


def _gaps(data: Snapshots, condition: tuple[str, ...], label: str) -> Iterator[tuple[float, float]]:
    """Yield each replicate's Kolmogorov–Smirnov distance from the others of its snapshot, and the expected one."""
    for _, own in by_condition(data, condition):
        for time in own:
            parts = only_at(own, time).split(label).values()
            wells = [drawn(part.points[0], part.counts[0] if part.counts else None, _ROWS) for part in parts]
            for number, well in enumerate(wells if len(wells) > 1 else ()):
                others = np.concatenate(wells[:number] + wells[number + 1 :])
                yield ks_distances(others, well).max(), MEAN_KS * np.sqrt(1 / len(well) + 1 / len(others))
