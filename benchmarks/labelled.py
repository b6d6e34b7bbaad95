"""Labelled sets in families. A third of each is *set aside*, to check what is tuned on the rest.

The *unseen* families are set aside whole, and have had no part in any choice.
The families of *more* sets are tuned on whole.

The corpus is a folder of public sets, whose sources docs/performance.md names.
"""

import ast
import hashlib
import os
import re
import subprocess
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import datasets, made_up

CACHE = Path(os.environ.get("NTARP_BENCHMARK_CACHE", Path.home() / ".cache" / "ntarp-benchmarks"))
_MODEL, _BATCH = "Xenova/all-MiniLM-L6-v2", 64
_KEEL_NUMBERS = (
    *("penbased", "optdigits", "satimage", "texture", "letter", "movement_libras", "vowel"),
    *("twonorm", "sonar", "led7digit", "phoneme"),
)
_LARGE_ASIDE = ("Fashion-MNIST", "wordnet")
_KEEL_TABLES = ("bands", "breast", "chess", "contraceptive", "hayes-roth", "marketing")
_R_TABLES = [
    ("modeldata", "hpc_data", "class"),
    ("modeldata", "leaf_id_flavia", "species"),
    ("modeldata", "scat", "Species"),
    ("modeldata", "oils", "class"),
    ("openintro", "gpa", "gender"),
    ("ISLR", "OJ", "STORE"),
    ("dslabs", "gapminder", "continent"),
    ("dslabs", "stars", "type"),
]
_MORE_KEEL = ("banana", "bupa", "magic", "ring", "tae")
_MORE_R = [
    ("heplots", "Diabetes", "group"),
    ("carData", "Pottery", "Site"),
    ("carData", "Prestige", "type"),
    ("Stat2Data", "BlueJays", "KnownSex", ["Sex"]),
    ("modeldata", "ad_data", "Class"),
    ("modeldata", "pd_speech", "class"),
    ("MASS", "cats", "Sex"),
    ("MASS", "painters", "School"),
    ("HSAUR", "skulls", "epoch"),
    ("openintro", "bdims", "sex"),
    ("ggplot2", "midwest", "state", ["PID"]),
]
_UNSEEN_R = [
    ("boot", "urine", "r"),
    ("carData", "Davis", "sex"),
    ("carData", "Duncan", "type"),
    ("carData", "UN", "region"),
    ("DAAG", "cuckoos", "species", ["id"]),
    ("DAAG", "frogs", "pres.abs"),
    ("heplots", "NeuroCog", "Dx"),
    ("HSAUR", "water", "location"),
    ("MASS", "survey", "Sex"),
    ("MASS", "UScereal", "mfr"),
    ("modeldata", "hepatic_injury_qsar", "class"),
    ("modeldata", "ischemic_stroke", "stroke"),
    ("modeldata", "steroidogenic_toxicity", "class"),
    ("modeldata", "two_class_dat", "Class"),
]


def embedded(name, texts):
    """Embed sentences with all-MiniLM-L6-v2, as unit-length means over the tokens, once."""
    if (path := CACHE / f"{name}.npy").exists():
        return np.load(path)
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(_MODEL, "tokenizer.json")).compile()
    model = onnxruntime.InferenceSession(hf_hub_download(_MODEL, "onnx/model_quantized.onnx"))
    X, order = np.empty((len(texts), 384), np.float32), np.argsort([len(text) for text in texts])
    for rows in np.array_split(order, -(-len(texts) // _BATCH)):
        tokens = tokenizer.encode_batch([texts[row] for row in rows])
        ids = np.array([text.ids for text in tokens], np.int64)  # padded with 0, to 128
        ids = ids[:, : np.count_nonzero(ids, axis=1).max()]
        mask = (ids > 0).astype(np.int64)
        given = {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)}
        X[rows] = (model.run(None, given)[0] * mask[:, :, None]).sum(axis=1)
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    CACHE.mkdir(parents=True, exist_ok=True)
    np.save(path, X)
    return X


def debian_sections():
    """Give packages' descriptions, and the sections that their maintainers filed them under."""
    listing = subprocess.run(["apt-cache", "dumpavail"], capture_output=True, text=True, check=True)
    found = re.findall(r"^Description: (.+)$(?:\n.+)*?\nSection: (.+)$", listing.stdout, re.M)
    return pd.DataFrame(found, columns=["text", "label"]).drop_duplicates("text")


def _debian(
    subjects="games sound fonts mail science graphics editors hamradio database video math x11",
):
    table = debian_sections()
    return table[table.label.isin(subjects.split())]


def _scipy():
    subjects = "stats signal linalg optimize interpolate spatial ndimage sparse io integrate fft"
    return _docstrings("scipy", subjects, "_*.py")


def _docstrings(package, subjects, files):
    """Give the first paragraphs of a package's docstrings, by subpackage."""
    root, found = Path(find_spec(package).origin).parent, []
    for subject in subjects.split():
        for path in sorted((root / subject).rglob(files)):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node):
                    found.append((ast.get_docstring(node).split("\n\n")[0], subject))
    return pd.DataFrame(found, columns=["text", "label"]).drop_duplicates("text")


def sentences(name, corpus):
    """Give one source's embeddings and classes."""
    made = {"debian": _debian, "scipy": _scipy}
    table = made[name]() if name in made else pd.read_csv(corpus / "text" / f"{name}.csv.gz")
    return embedded(f"{name}-{len(table)}", table.text.tolist()), pd.factorize(table.label)[0]


def all_sentences(corpus):
    """Give the embeddings of the corpus's texts and of all Debian's descriptions: over 100,000."""
    texts = debian_sections().text.tolist()
    parts = [
        sentences(name, corpus)[0] for name in ("agnews", "banking", "biomedical", "tweet", "scipy")
    ]
    return np.concatenate([*parts, embedded(f"debian-{len(texts)}", texts)])


def _some_classes(name, corpus):
    """Keep a third of a source's classes, and at most 2,000 rows."""
    (X, y), rng = sentences(name, corpus), np.random.default_rng(0)
    kept = rng.permutation(y.max() + 1)[: max((y.max() + 1) // 3, 3)]
    rows = rng.permutation(np.flatnonzero(np.isin(y, kept)))[:2000]
    return X[rows], y[rows]


def _stored(path):
    with np.load(path) as stored:
        return stored["X"], stored["y"]


def _keel_numbers(name):
    table, y = datasets.keel(name)
    return table.to_numpy(float), y


def _loaders(sets):
    return {name: partial(tuple, (X, y)) for name, X, y in sets}


def _files(folder):
    return {path.stem: partial(_stored, path) for path in sorted(folder.glob("*.npz"))}


def _numbers(corpus):
    sets = _loaders([*datasets.labelled_sets(), *datasets.other_sets()])
    del sets["fgl"]  # the corpus has it, as glass
    keel = {name: partial(_keel_numbers, name) for name in _KEEL_NUMBERS}
    return sets | keel | _files(corpus / "numbers")


def _embeddings(corpus):
    names = ("agnews", "banking", "biomedical", "tweet", "debian", "scipy")
    whole = {name: partial(sentences, name, corpus) for name in names}
    return whole | {f"{name}, some": partial(_some_classes, name, corpus) for name in names}


def _tables(corpus):
    sets = _loaders([*datasets.mixed_tables(), *datasets.other_tables()])
    keel = {name: partial(datasets.keel, name) for name in _KEEL_TABLES}
    return sets | keel | {entry[1]: partial(datasets.r_table, *entry) for entry in _R_TABLES}


def _definitions():
    """Give WordNet's definitions, with the files that its lexicographers put them in."""
    folder, found = Path(os.environ.get("WORDNET", "/usr/share/wordnet")), []
    for kind in "noun", "verb", "adj", "adv":
        for line in (folder / f"data.{kind}").read_text().splitlines():
            if not line.startswith(" "):  # as those of the licence do
                found.append((line.split("| ")[1].split(";")[0], line.split()[1]))
    return pd.DataFrame(found, columns=["text", "label"])


def _labelled(name, table):
    table = table.drop_duplicates("text")
    return embedded(f"{name}-{len(table)}", table.text.tolist()), pd.factorize(table.label)[0]


def _wordnet():
    return _labelled("wordnet", _definitions()[::3])


def all_definitions():
    """Give the embeddings of all of WordNet's definitions: over 100,000."""
    return _labelled("wordnet", _definitions())[0]


def _more_numbers(corpus):
    keel = {name: partial(_keel_numbers, name) for name in _MORE_KEEL}
    return keel | {entry[1]: partial(datasets.r_numbers, *entry) for entry in _MORE_R}


def _unseen_numbers(corpus):
    return {entry[1]: partial(datasets.r_numbers, *entry) for entry in _UNSEEN_R}


def _unseen_embeddings(corpus):
    others = _definitions()[2::3]
    notions = "04 07 09 10 11 12 14 19 23 26"  # acts, attributes, thought, events, feelings, ...
    tables = {
        "abstract nouns": others[others.label.isin(notions.split())][::2],
        "stacks": _debian("haskell rust golang javascript java perl"),
        "pandas": _docstrings(
            "pandas", "core/groupby core/indexes core/window io plotting", "*.py"
        ),
        "numpy": _docstrings("numpy", "fft linalg ma polynomial testing", "*.py"),
        "dask": _docstrings("dask", "array bag bytes dataframe diagnostics", "*.py"),
    }
    return {name: partial(_labelled, name, table) for name, table in tables.items()}


def _more_embeddings(corpus):
    others = _definitions()[1::3]
    things = "05 08 13 15 18 20 21 27 28"  # animals, the body, food, places, people, plants, ...
    tables = {
        "nouns": others[others.label.isin(things.split())][::2],
        "verbs": others[others.label.between("29", "43")],
        "languages": _debian("lisp ocaml php ruby gnu-r tex electronics httpd kernel vcs"),
        "sklearn": _docstrings(
            "sklearn", "cluster datasets decomposition ensemble metrics neighbors svm", "_*.py"
        ),
        "sympy": _docstrings(
            "sympy", "combinatorics geometry logic matrices ntheory plotting stats", "*.py"
        ),
    }
    return {name: partial(_labelled, name, table) for name, table in tables.items()}


def _large(corpus):
    """Give real sets of 20,000 rows and more."""
    others = {"Fashion-MNIST": datasets.fashion_mnist, "wordnet": _wordnet}
    return _files(corpus / "large") | others


FAMILIES = {
    "unseen numbers": _unseen_numbers,
    "unseen embeddings": _unseen_embeddings,
    "more numbers": _more_numbers,
    "more embeddings": _more_embeddings,
    "large": _large,
    "numbers": _numbers,
    "embeddings": _embeddings,
    "tables": _tables,
    "shapes": lambda corpus: _files(corpus / "shapes"),
    "made-up shapes": lambda corpus: _loaders(made_up.shapes(7)),
}


def family(name, corpus, aside):
    """Yield the name, rows and classes of a family's sets that are set aside, or of the others.

    A set's *source* is its name up to any comma. The third with the lowest hashes is set aside;
    of the large sets, those that are not in the corpus.
    """
    loaders = FAMILIES[name](Path(corpus))
    sources = {title.split(", ")[0] for title in loaders}
    ranked = sorted(sources, key=lambda source: hashlib.sha256(source.encode()).digest())
    kept_back = _LARGE_ASIDE if name == "large" else ranked[: round(len(ranked) / 3)]
    if name.startswith("unseen"):
        kept_back = ranked
    elif name.startswith("more"):
        kept_back = ()
    for title, load in loaders.items():
        if (title.split(", ")[0] in kept_back) == aside:
            yield title, *load()
