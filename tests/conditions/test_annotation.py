"""Results written back into an AnnData."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial import KDTree

import fokkerfit as ff
from fokkerfit._cli import main
from fokkerfit._forward.neighbours import neighbours


def cells(dimension=3, rows=400):
    """dX = -X dt + 0.7 dB, in no order of time."""
    rng = np.random.default_rng(0)
    hours = rng.permutation(np.repeat([0, 0.5, 1], rows))
    fades = np.exp(-hours)[:, None]
    x = rng.normal(2 * fades, np.sqrt(0.245 - 0.155 * fades**2), (len(hours), dimension))
    obs = pd.DataFrame({"timepoint": pd.Categorical([f"{hour:g}h" for hour in hours])}).rename(index=str)
    genes = pd.DataFrame(index=["A", "B"])
    return anndata.AnnData(np.exp(x[:, :2]), obs, genes, obsm={"X_pca": x, "X_umap": -x[:, :2]}), hours


def chance_above(level, x, duration):
    return stats.norm.sf(level, x * np.exp(-duration), np.sqrt(-0.245 * np.expm1(-2 * duration)).clip(1e-9))


@pytest.fixture(scope="module")
def fit():
    known = {"drift": ["-k*pca3", "-k*pca1"], "sigma": "isotropic", "fix": {"k": 1, "sigma": 0.7}}
    return ff.fit(cells()[0], columns="pca3,pca1", method="simulation", **known)


def test_each_cell_gets_its_drift_fate_and_transitions(fit):
    adata, hours = cells()
    assert fit.annotate(adata, {"high": "pca1 > 0.8"}) is adata
    x, transitions = adata.obsm["X_pca"], adata.obsp["fokkerfit_transitions"]
    assert adata.obsm["velocity_pca"] == pytest.approx(-x * [1, 0, 1])
    assert fit.drift(adata) == pytest.approx(-x[:, [2, 0]])
    assert np.abs(adata.obs["fokkerfit_fate_high"] - chance_above(0.8, x[:, 0], 1 - hours)).mean() < 0.025
    assert np.asarray(transitions.sum(axis=1)) == pytest.approx(1) and not transitions.diagonal().any()
    assert np.mean(adata.obsm["velocity_umap"][x[:, 0] > 1, 0] > 0) > 0.9


@pytest.mark.filterwarnings("ignore::anndata.ImplicitModificationWarning")
def test_a_slice_is_annotated_and_its_parent_is_not(fit):
    adata, hours = cells(rows=40)
    early = fit.annotate(adata[hours < 1], {"high": "pca1 > 0.8"})
    assert early.obsm["velocity_pca"] == pytest.approx(-adata.obsm["X_pca"][hours < 1] * [1, 0, 1])
    assert "fokkerfit_fate_high" in early.obs and "velocity_pca" not in adata.obsm


def test_fates_take_a_start_for_each_point(fit):
    starts, points = np.array([0.9, 0, 0.5, 1]), np.ones((4, 2))
    fates = fit.fates(points, "pca1 > 0.8", 1, start=starts)
    assert fates.probability == pytest.approx(chance_above(0.8, 1, 1 - starts), abs=0.04)
    adata, hours = cells(rows=10)
    expected = chance_above(0.8, adata.obsm["X_pca"][:, 0], 2 - hours)
    assert fit.fates(adata, "pca1 > 0.8", 2).probability == pytest.approx(expected, abs=0.04)
    with pytest.raises(ff.InputError, match="4 points but 2 start times"):
        fit.fates(points, "pca1 > 0", 1, start=[0, 0.5])


def test_transformed_genes_get_a_basis_of_their_own_and_growth_a_column():
    adata = cells()[0]
    known = {"drift": "-A", "growth": "0.1*A", "fix": {"sigma:A": 0.7}}
    ff.fit(adata, columns="A", transform="log", method="grid", **known).annotate(adata)
    assert adata.obsm["velocity_fokkerfit"] == pytest.approx(-np.log(adata.X[:, :1]))
    assert adata.obs["fokkerfit_growth"].to_numpy() == pytest.approx(0.1 * adata.obsm["X_fokkerfit"][:, 0])


def test_the_command_writes_a_copy_and_leaves_the_input(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (adata := cells()[0]).write_h5ad("in.h5ad")
    before, words = (tmp_path / "in.h5ad").read_bytes(), ["annotate", str(fit.save("fit", report=False)), "in.h5ad"]
    assert main([*words, "--out", "out.h5ad", "--region", "high=pca1 >= 0.8"]) == 0
    copy, expected = anndata.read_h5ad("out.h5ad"), fit.annotate(adata, {"high": "pca1 >= 0.8"})
    assert (
        copy.obs.equals(expected.obs)
        and (copy.obsp["fokkerfit_transitions"] != expected.obsp["fokkerfit_transitions"]).nnz == 0
    )
    assert np.array_equal(copy.X, adata.X) and set(copy.obsm) == set(expected.obsm)
    del adata.obsm["X_pca"]
    adata.write_h5ad("other.h5ad")
    for refused, message in (
        ([*words, "--out", "out.h5ad"], "exists already"),
        ([*words, "--out", "in.h5ad", "--force"], "never changed"),
        ([*words, "--out", "new.h5ad", "--region", "pca1 >= 0"], "NAME=TEST"),
        ([*words, "--out", "new.h5ad", "--region", "a=gfp > 0"], "gfp"),
        ([*words[:2], "other.h5ad", "--out", "new.h5ad"], "same embedding"),
    ):
        assert main(refused) == 2 and message in capsys.readouterr().err
    assert (tmp_path / "in.h5ad").read_bytes() == before
    assert {path.name for path in tmp_path.iterdir()} == {"in.h5ad", "out.h5ad", "other.h5ad", "fit"}
    assert main(["fates", "fit", "--at", "in.h5ad", "--region", "pca1 > 0", "--time", "2", "-n", "5"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 1 + len(adata)


@pytest.mark.slow
def test_an_embeddings_default_drift_is_shrunk_and_keeps_its_names():
    adata = cells(4, 100)[0]
    shrunk, free = (
        ff.fit(adata, part="X_pca", method="simulation", trust="all", drift=each) for each in (None, "poly:1")
    )
    across = [name for name in free.parameters if name.startswith("drift:") and name[-2:] not in (":1", name[8:10])]
    sizes = [np.linalg.norm([each.parameters[name].value for name in across]) for each in (shrunk, free)]
    assert len(across) == 12 and sizes[0] < sizes[1] / 2 and "shrunk" in shrunk.summary["intervals"]["note"]


def test_the_neighbours_in_many_dimensions_are_exact():
    rows = np.random.default_rng(0).normal(100, 1, (3001, 12))
    assert np.mean(neighbours(rows, 10) == KDTree(rows).query(rows, 10)[1]) > 0.999
