import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.image import resample_to_img
from nilearn.maskers import NiftiLabelsMasker, NiftiSpheresMasker

from bids_fc.cli.fetch import main as fetch
from bids_fc.dataset.images import Grid, stream_volumes
from bids_fc.dataset.outputs.stored import read_numbers
from bids_fc.dataset.regions import templates
from bids_fc.dataset.regions.atlases import resolve_atlas
from bids_fc.dataset.regions.masks import choose_mask
from bids_fc.dataset.regions.weights import atlas_weights
from bids_fc.errors import DataError
from tests.datasets import AFFINE, LABELS, SHAPE, SPACE, save, write

RUN = "sub-01_task-a"


def raw_series(data, atlas="*"):
    return read_numbers(data.find(f"*atlas-{atlas}_desc-raw_timeseries.tsv"))


@given(
    dtype=st.sampled_from(["u1", "i1", "i2", "u2", "i4", "i8", "f4", "f8"]),
    order=st.sampled_from("<>"),
    kind=st.sampled_from([nib.Nifti1Image, nib.Nifti2Image]),
    ending=st.sampled_from([".nii", ".nii.gz"]),
    scaling=st.sampled_from([(None, None), (1, 0), (0.25, -3), (-2, 0)]),
    extension=st.binary(max_size=40),
    shape=st.tuples(*[st.integers(1, 4)] * 4),
)
def test_streaming_equals_nibabel(
    tmp_path_factory, dtype, order, kind, ending, scaling, extension, shape
):
    values = (100 * np.random.default_rng(0).random(shape)).astype(dtype)
    image = kind(values, AFFINE, kind.header_class(endianness=order), dtype=dtype)
    image.header.set_slope_inter(*scaling)
    if extension:
        image.header.extensions.append(nib.nifti1.Nifti1Extension("comment", extension))
    path = tmp_path_factory.getbasetemp() / f"image{ending}"
    nib.save(image, path)
    saved = nib.load(path, mmap=False)
    assert saved.header.endianness == order
    np.testing.assert_array_equal(
        np.array(list(stream_volumes(path))).T, saved.get_fdata().reshape(-1, shape[3], order="F")
    )


def test_a_flipped_bit_is_caught(tmp_path, rng):
    path = save(tmp_path / "a.nii.gz", rng.normal(size=(20, 20, 20, 5)))
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(DataError, match="damaged"):
        list(stream_volumes(path))


@pytest.mark.parametrize("fwhm", [None, 5])
def test_a_finer_flipped_atlas_gives_nilearns_series(data, rng, fwhm):
    bold = data.add(RUN, noise=1)
    affine = np.array([[-1, 0, 0, 17.2], [0, 1, 0, -2.1], [0, 0, 1, -2.1], [0, 0, 0, 1]])
    save(data.atlas, rng.integers(0, 7, (20, 14, 8)).astype("i2"), affine)
    data.study(f"smoothing_fwhm = {fwhm}" if fwhm else "")
    data.run("participant")
    expected = NiftiLabelsMasker(data.atlas, smoothing_fwhm=fwhm, standardize=None).fit_transform(
        bold
    )
    np.testing.assert_allclose(raw_series(data), expected, rtol=1e-6)


def test_spheres_probabilities_and_joins(data, rng):
    bold, centres = data.add(RUN, noise=1), [(3, 3, 3), (12, 6, 0)]
    spheres = write(
        data.folder / "Balls.tsv",
        pd.DataFrame(centres, columns=[*"xyz"]).assign(name=["p", "q"], radius=3.5),
    )
    maps = save(
        data.folder / "atlas-Soft_probseg.nii.gz", rng.random((12, 8, 4, 2)), AFFINE / [2, 2, 2, 1]
    )
    data.run("participant", "--atlas", maps, f"{data.atlas}+{spheres}")
    expected = NiftiSpheresMasker(centres, 3.5, standardize=None).fit_transform(bold)
    np.testing.assert_allclose(raw_series(data, "SixBalls")[:, 6:], expected, rtol=1e-6)
    weights = resample_to_img(maps, bold, "linear").get_fdata().reshape(-1, 2)
    expected = nib.load(bold).get_fdata().reshape(-1, 80).T @ (weights / weights.sum(axis=0))
    np.testing.assert_allclose(raw_series(data, "Soft"), expected, rtol=1e-6)


def test_uncovered_constant_nan_and_lost_regions_keep_their_columns(data):
    bold = data.add(RUN, noise=1)
    values, mask = nib.load(bold).get_fdata(), np.ones(SHAPE, "u1")
    mask[0, 0], mask[1, 1:], values[2], values[3, 0, 0, 40] = 0, 0, 7, np.nan
    save(bold, values)
    save(bold.with_name(bold.name.replace("preproc_bold", "brain_mask")), mask)
    save(data.atlas, np.where(LABELS == 5, 0, LABELS))
    data.add("sub-02_task-a")
    data.add("sub-03_task-a")
    dropped = data.both("--analysis", "isn").err
    series, coverage = data.series(), data.table("sub-01*coverage_statmap.tsv")["coverage"]
    assert np.isnan(series).all(axis=0).tolist() == [False, True, True, False, True, False]
    assert coverage.tolist() == [0.75, 0.25, 1, 0.875, 0, 1]
    for region, expected in (
        (0, values[0, 1:].mean(axis=(0, 1))),
        (3, values[3].reshape(8, -1)[1:].mean(axis=0)),
    ):
        np.testing.assert_allclose(series[:, region], expected - expected.mean(), atol=1e-6)
    assert "were dropped (b, c, e)" in dropped
    assert (
        np.isnan(data.matrix("atlas-Six_stat-isn*.tsv")[0]).tolist() == np.isnan(series[0]).tolist()
    )


@pytest.mark.parametrize(
    ("name", "count", "networks"),
    [
        ("Seitzman2018", 300, 14),
        ("dosenbach2010", 160, 6),
        ("Power2011", 264, 1),
        ("Najafi2017", 37, 3),
    ],
)
def test_built_in_atlases(name, count, networks):
    grid = Grid((50, 60, 50), ((4, 0, 0, -100), (0, 4, 0, -130), (0, 0, 4, -80), (0, 0, 0, 1)))
    weights = atlas_weights(resolve_atlas([name], SPACE), grid)
    assert weights.regions[["name", "network"]].nunique().tolist() == [count, networks]
    centre = grid.coordinates(weights.matrix[[0]].indices).mean(axis=0)
    np.testing.assert_allclose(centre, weights.regions.loc[0, [*"xyz"]].astype(float), atol=2)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    def unreachable(space, query):
        raise ConnectionError

    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(templates, "_download", unreachable)
    return tmp_path / "cache" / f"tpl-{SPACE}" / f"tpl-{SPACE}"


def test_templateflow_atlases_come_from_the_cache_with_their_own_tables(data, cache):
    data.add(RUN)
    six = range(1, 7)
    schaefer = "atlas-Schaefer2018_desc-100Parcels7Networks_dseg"
    save(cache.with_name(f"{cache.name}_res-01_{schaefer}.nii.gz"), LABELS)
    cache.with_name(f"{cache.name}_res-02_{schaefer}.nii.gz").touch()
    write(
        cache.with_name(f"{cache.name}_{schaefer}.tsv"),
        pd.DataFrame({"index": six, "name": [f"7Networks_LH_Vis_{k}" for k in six]}),
    )
    difumo = f"{cache.name}_atlas-DiFuMo_desc-64dimensions_probseg"
    save(cache.with_name(f"{difumo}.nii.gz"), np.eye(7)[LABELS][..., 1:])
    write(
        cache.with_name(f"{difumo}.tsv"),
        pd.DataFrame({"Component": six, "Difumo_names": "Insula", "Yeo_networks7": "Sal"}),
    )
    save(cache.with_name(f"{cache.name}_res-02_atlas-HOCPAL_desc-th25_dseg.nii.gz"), LABELS)
    both = pd.DataFrame({"index": [1, 2, 3], "name": list("uvw")})
    write(cache.parents[1] / "tpl-MNI152NLin6Asym/tpl-MNI152NLin6Asym_atlas-HOCPA_dseg.tsv", both)
    data.run("participant", "--atlas", "Schaefer2018-100", "DiFuMo-64", "HarvardOxford")
    for label, first in (
        ("Schaefer2018100", ["7Networks_LH_Vis_1", "Vis"]),
        ("DiFuMo64", ["Insula 1", "Sal"]),
        ("HarvardOxford", ["Left u", "unassigned"]),
    ):
        assert (
            data.table(f"*atlas-{label}_stat-coverage*.tsv").loc[0, ["name", "network"]].tolist()
            == first
        )
        np.testing.assert_allclose(raw_series(data, label), raw_series(data, "DiFuMo64"))


def test_a_missing_atlas_offline_says_how_to_fetch_it(data, cache):
    data.add(RUN)
    message = data.run("participant", "--atlas", "Schaefer2018-200", code=66).err
    assert f"bids-fc-fetch --atlas Schaefer2018-200 --space {SPACE}" in message


def test_fetching_fills_the_cache_and_the_mask_then_comes_from_it(cache, monkeypatch):
    def download(space, query):
        entities = "_".join(f"{key}-{value}" for key, value in query.items() if key != "suffix")
        save(cache.with_name(f"tpl-{space}_res-02_{entities}_{query['suffix']}.nii.gz"), LABELS)

    assert "nilearn" in choose_mask(None, SPACE).origin
    monkeypatch.setattr(templates, "_download", download)
    assert fetch(["--atlas", "DiFuMo-64", "--space", SPACE]) == 0
    assert resolve_atlas(["DiFuMo-64"], SPACE).parts[0].path.parent == cache.parent
    assert "TemplateFlow" in choose_mask(None, SPACE).origin
