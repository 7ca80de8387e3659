"""Do the real scVelo and CellRank take an annotated file as it is? Run this where both are installed.

fokkerfit fit cells.h5ad --out fit && fokkerfit annotate fit cells.h5ad --out annotated.h5ad
python benchmarks/single_cell_tools.py annotated.h5ad pca stream.png
"""

import sys

import anndata
import cellrank
import matplotlib
import numpy as np
import scvelo

matplotlib.use("Agg")
file, basis, picture = sys.argv[1:]
cells = anndata.read_h5ad(file)
velocity = cells.obsm[f"velocity_{basis}"].copy()
scvelo.pl.velocity_embedding_stream(cells, basis=basis, show=False).figure.savefig(picture)
assert np.array_equal(velocity, cells.obsm[f"velocity_{basis}"]), "scVelo has drawn velocities of its own"

estimator = cellrank.estimators.GPCCA(cellrank.kernels.PrecomputedKernel(cells, obsp_key="fokkerfit_transitions"))
estimator.compute_schur(n_components=6, method="brandts")
estimator.compute_macrostates(n_states=2)
estimator.set_terminal_states()
estimator.compute_fate_probabilities(use_petsc=False, solver="direct", show_progress_bar=False)
fates = np.asarray(estimator.fate_probabilities)
assert np.allclose(fates.sum(axis=1), 1, atol=1e-3), "the fate probabilities do not sum to 1"
print(f"scVelo {scvelo.__version__} drew {picture}; CellRank {cellrank.__version__} gave fates of shape {fates.shape}")
