import copy
import dataclasses
import io
import json
import pickle
import zipfile
from functools import cache

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import saved_levels
import sklearn
from groups import two_groups
from saved_models import FITS, FOLDER, SIZES, answers
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import pairwise_distances

from ntarp_dask import NTARP, AutoNTARP, BisectingNTARP, load
from ntarp_dask.baselines import KMeans, KMedoids
from ntarp_dask.storage._archive import FORMAT_VERSION

PER_ROW = {"labels_", "leaves_", "kinds_", "probabilities_", "_cells"}
MANUAL = FOLDER.parents[2] / "docs" / "models.md"
X, _ = two_groups()


def fields_of(value):
    if not dataclasses.is_dataclass(value):
        return vars(value)
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def assert_same(a, b):
    if isinstance(a, np.ndarray):
        np.testing.assert_array_equal(a, b, strict=True)
    elif isinstance(a, pd.DataFrame):
        pd.testing.assert_frame_equal(a, b)
    elif isinstance(a, dict):
        assert a.keys() == b.keys()
        assert_same(list(a.values()), [b[key] for key in a])
    elif isinstance(a, list | tuple):
        assert type(a) is type(b)
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    elif isinstance(a, BaseEstimator):
        assert type(a) is type(b)
        assert_same(vars(a), vars(b))
    elif dataclasses.is_dataclass(a) or type(a).__name__ == "Tree":
        assert_same(fields_of(a), fields_of(b))
    else:
        assert a == b or (np.isnan(a) and np.isnan(b))


@pytest.mark.parametrize("name", FITS)
def test_a_saved_model_comes_back_whole(name, tmp_path):
    model = FITS[name]()
    model.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert vars(loaded).keys() == vars(model).keys() - PER_ROW
    for attribute, value in vars(loaded).items():
        assert_same(getattr(model, attribute), value)
    np.testing.assert_equal(answers(loaded), answers(model))


EXPECTED = {
    path.parent.name: json.loads(path.read_text()) for path in FOLDER.glob("*/expected.json")
}
FIXTURES = [(version, name) for version in sorted(EXPECTED) for name in EXPECTED[version]]


def document_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("model.json"))


@cache
def attributes_of(name):
    """List what a fresh fit of this kind has."""
    return vars(FITS[name if name in FITS else name.split("-")[0]]()).keys() - PER_ROW


def test_every_version_and_estimator_has_a_fixture():
    assert EXPECTED.keys() >= {f"v{number + 1}" for number in range(FORMAT_VERSION)}
    assert EXPECTED[f"v{FORMAT_VERSION}"].keys() >= FITS.keys()


@pytest.mark.parametrize(("version", "name"), FIXTURES)
def test_files_of_every_version_still_open(version, name, tmp_path):
    loaded = load(FOLDER / version / f"{name}.ntarp")
    loaded.save(tmp_path / "again")
    for model in (loaded, load(tmp_path / "again")):
        found = answers(model)
        for method, expected in EXPECTED[version][name].items():
            np.testing.assert_allclose(found[method], expected, atol=1e-8)
    assert vars(loaded).keys() >= attributes_of(name)


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/levels/*.ntarp")), ids=lambda p: f"{p.parts[-3]}-{p.stem}"
)
def test_released_levels_give_the_same_labels(path, tmp_path):
    load(path).save(tmp_path / "again")
    rows = saved_levels.FITS[path.stem][0]()
    for model in (load(path), load(tmp_path / "again")):
        with np.load(path.with_suffix(".npz")) as expected:
            np.testing.assert_equal(saved_levels.answers(model, rows), dict(expected))


@pytest.mark.parametrize("name", EXPECTED["v1"])
def test_version_1_keeps_every_public_attribute(name):
    path = FOLDER / "v1" / f"{name}.ntarp"
    loaded, state = load(path), document_of(path)["state"]

    def check(owner, fields):
        for key, stored in fields.items():
            if key.startswith("_"):
                continue
            found = getattr(owner, key)
            match stored:
                case {"array": number}:
                    assert_same(found, np.load(path)[f"arrays/{number}"])
                case {"record": "Tree", "fields": {"nodes": nodes}}:
                    for node, own in zip(found, nodes, strict=True):
                        check(node, own["fields"])
                case {"float": text}:
                    assert str(found) == text
                case {"objects": items}:
                    assert found.tolist() == items
                case {"dict": pairs}:
                    assert list(map(list, found.items())) == pairs
                case _:
                    assert found == stored

    check(loaded, state)


def test_version_1_trees_merge_and_hierarchies_cut():
    for name in ("bisecting", "bisecting-merged"):
        tree = load(FOLDER / "v1" / f"{name}.ntarp")
        merged, before = tree.merge(0, 1), tree.predict(SIZES)
        expected = before.where(before < 0, before - 2).mask(
            before.isin([0, 1]), tree.n_clusters_ - 2
        )
        assert merged.predict(SIZES).equals(expected)
        assert merged.cluster_sizes_[-1] == tree.cluster_sizes_[:2].sum()
    for name in ("agglomerative", "agglomerative-micro"):
        cut = load(FOLDER / "v1" / f"{name}.ntarp").cut(5)
        assert cut.predict(SIZES).equals(FITS[name]().cut(5).labels_)


def keys_in(value, skipped=()):
    if isinstance(value, dict):
        value = value | {name: None for name in skipped if name in value}
        return set(value).union(*(keys_in(item, skipped) for item in value.values()))
    return (
        set().union(*(keys_in(item, skipped) for item in value))
        if isinstance(value, list)
        else set()
    )


@pytest.mark.parametrize("name", FITS)
def test_every_field_is_documented_and_none_is_private(name, tmp_path):
    FITS[name]().save(tmp_path / "model")
    document, manual = document_of(tmp_path / "model"), MANUAL.read_text()
    assert not [key for key in keys_in(document) if key.startswith("_")]
    # Parameters and attributes have the names of the public API.
    fields = keys_in(document, skipped=("parameters", "attributes"))
    assert not [key for key in fields if f"`{key}`" not in manual and f'"{key}"' not in manual]


@pytest.mark.parametrize("name", FITS)
def test_predicting_and_saving_use_only_the_model(name, tmp_path):
    model = FITS[name]()
    expected = answers(model)
    model.save(tmp_path / "before")
    for attribute, value in list(vars(model).items()):
        if attribute.endswith("_") and attribute != "n_features_in_":
            if isinstance(value, np.ndarray):
                value[...] = 0
            delattr(model, attribute)
    model.save(tmp_path / "after")
    np.testing.assert_equal(answers(model), expected)
    assert (tmp_path / "after").read_bytes() == (tmp_path / "before").read_bytes()


@pytest.mark.parametrize("name", ["auto", "bisecting", "kmeans", "dbscan", "prepared", "encoder"])
def test_parameters_set_after_the_fit_are_not_saved(name, tmp_path):
    model = copy.deepcopy(FITS[name]())
    model.save(tmp_path / "before")
    expected = answers(model)
    if name == "encoder":
        model.columns["year"].append(2010)
    later = set(model.get_params(deep=False)) - {"nan_policy", "verbose"}
    model.set_params(**dict.fromkeys(later, 7)).save(tmp_path / "after")
    assert (tmp_path / "after").read_bytes() == (tmp_path / "before").read_bytes()
    np.testing.assert_equal(answers(model), expected)


def test_options_that_apply_after_the_fit_are_saved(tmp_path):
    KMeans(2).fit(X).set_params(nan_policy="omit").save(tmp_path / "model")
    assert load(tmp_path / "model").predict(X[:1] * np.nan).tolist() == [-2]
    FITS["auto"]().set_params(verbose=True).save(tmp_path / "model")
    assert load(tmp_path / "model").verbose


def test_a_model_fitted_on_chunks_saves_without_computing(make, tmp_path, no_compute):
    model = make().fit(da.from_array(X, (17, -1)))
    with no_compute():
        model.save(tmp_path / "model")
    assert np.array_equal(load(tmp_path / "model").predict(X), model.predict(X))


def test_odd_column_names_and_parameters(tmp_path):
    frame = pd.DataFrame(X[:, :3], columns=[7, ("a", 1), "</b>\n"])
    model = BisectingNTARP(2, projections=np.eye(3), random_state=np.random.default_rng(0)).fit(
        frame
    )
    model.save(f"memory://{tmp_path}/model")
    loaded = load(f"memory://{tmp_path}/model")
    assert loaded.predict(frame.iloc[:, ::-1]).equals(model.labels_)
    assert clone(loaded).fit_predict(frame).equals(model.labels_)


@pytest.fixture
def saved(tmp_path):
    NTARP(5).fit(X).save(tmp_path / "model")
    return tmp_path / "model"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        entries = {entry: archive.read(entry) for entry in archive.namelist()}
    entries[name] = change(entries[name])
    with zipfile.ZipFile(path, "w") as archive:
        for entry, data in entries.items():
            archive.writestr(entry, data)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.99])
def test_a_truncated_file(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(ValueError, match="damaged or cut short"):
        load(saved)


def test_a_flipped_bit(saved):
    data = bytearray(saved.read_bytes())
    data[data.index(b"NUMPY") + 130] ^= 1
    saved.write_bytes(data)
    with pytest.raises(ValueError, match="damaged"):
        load(saved)


@pytest.mark.parametrize(
    "content", [b"", b"a,b\n1,2\n", pickle.dumps(NTARP()), b"PK\x05\x06" + bytes(18)]
)
def test_a_foreign_file(saved, content):
    saved.write_bytes(content)
    with pytest.raises(ValueError, match="not an ntarp-dask model"):
        load(saved)


def test_a_newer_file(saved):
    rewrite(saved, "model.json", lambda text: json.dumps(json.loads(text) | {"format_version": 9}))
    with pytest.raises(ValueError, match=r"version 9.*Upgrade"):
        load(saved)


def test_only_listed_types_and_plain_arrays_are_built(saved):
    intact, pickled = saved.read_bytes(), io.BytesIO()
    np.save(pickled, np.array([{}], object), allow_pickle=True)
    for name, change in [
        ("arrays/0.npy", lambda _: pickled.getvalue()),
        ("model.json", lambda text: text.replace(b'"split"', b'"Rows"')),
        ("model.json", lambda text: text.replace(b'"withinss_"', b'"predict"')),
    ]:
        saved.write_bytes(intact)
        rewrite(saved, name, change)
        with pytest.raises(ValueError, match="damaged"):
            load(saved)


def test_a_file_has_no_entry_for_each_node(tmp_path):
    rows = np.random.default_rng(0).normal(size=(600, 4))
    model = AutoNTARP(70, random_state=0).fit(rows)
    model.save(tmp_path / "model")
    assert len(np.load(tmp_path / "model").files) < 40
    centres = [[node.center for node in m.tree_] for m in (model, load(tmp_path / "model"))]
    np.testing.assert_array_equal(*centres)


def test_a_failed_save_leaves_the_earlier_file(saved, monkeypatch):
    def full_disk(*args, **kwargs):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    with pytest.raises(NotFittedError):
        NTARP().save(saved)
    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError, match="No space"):
        NTARP(9).fit(X).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_saving_after_a_metadata_request(tmp_path):
    with sklearn.config_context(enable_metadata_routing=True):
        model = KMeans(2, random_state=0).set_fit_request(sample_weight=True).fit(X)
    model.save(tmp_path / "model")
    assert np.array_equal(load(tmp_path / "model").predict(X), model.labels_)


def test_a_refit_leaves_no_earlier_rows_in_the_file(tmp_path):
    model = KMedoids(2).fit(X)
    secret, distances = model.cluster_centers_[0, 0].tobytes(), pairwise_distances(X)
    model.set_params(metric="precomputed").fit(distances).save(tmp_path / "model")
    assert secret not in (tmp_path / "model").read_bytes() + pickle.dumps(model)
    assert np.array_equal(load(tmp_path / "model").predict(distances), model.labels_)


def test_version_1_with_an_earlier_fits_rows_opens_without_them(tmp_path):
    loaded = load(FOLDER / "v1" / "kmedoids-precomputed.ntarp")
    distances = pairwise_distances(SIZES.dropna().to_numpy())
    assert np.array_equal(loaded.predict(distances), distances[:, loaded.medoid_indices_].argmin(1))
    loaded.save(tmp_path / "model")
    assert "rows" not in keys_in(document_of(tmp_path / "model"))
