import dataclasses
import io
import json
import pickle
import zipfile

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from groups import two_groups
from saved_models import FITS, FOLDER, answers
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from ntarp_dask import NTARP, BisectingNTARP, load

PER_ROW = {"labels_", "leaves_", "kinds_", "probabilities_"}
X, _ = two_groups()


def assert_same(a, b):
    if isinstance(a, np.ndarray):
        np.testing.assert_array_equal(a, b, strict=True)
    elif isinstance(a, dict):
        assert_same(list(a.items()), list(b.items()))
    elif isinstance(a, list | tuple):
        assert type(a) is type(b)
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    elif dataclasses.is_dataclass(a) or type(a).__name__ == "Tree":
        assert_same(vars(a), vars(b))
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


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("version", ["v1"])
def test_files_of_every_version_still_open(version, name):
    expected = json.loads((FOLDER / version / "expected.json").read_text())[name]
    loaded = load(FOLDER / version / f"{name}.ntarp")
    for method, found in answers(loaded).items():
        np.testing.assert_allclose(found, expected[method], atol=1e-8)
    assert vars(loaded).keys() >= vars(FITS[name]()).keys() - PER_ROW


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
    rewrite(saved, "model.json", lambda text: json.dumps(json.loads(text) | {"format_version": 2}))
    with pytest.raises(ValueError, match=r"version 2.*Upgrade"):
        load(saved)


def test_only_listed_types_and_plain_arrays_are_built(saved):
    intact, pickled = saved.read_bytes(), io.BytesIO()
    np.save(pickled, np.array([{}], object), allow_pickle=True)
    for name, change in [
        ("arrays/0.npy", lambda _: pickled.getvalue()),
        ("model.json", lambda text: text.replace(b'"Plane"', b'"Rows"')),
    ]:
        saved.write_bytes(intact)
        rewrite(saved, name, change)
        with pytest.raises(ValueError, match="damaged"):
            load(saved)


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
