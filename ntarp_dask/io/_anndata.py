"""AnnData's .h5ad files and Zarr stores: ``obs`` is the table, and a matrix the features."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import pyarrow as pa

from ntarp_dask.data import StoredFeatures, StoredMatrix, open_hdf5
from ntarp_dask.io._files import File
from ntarp_dask.io._table import FileBlock, Piece, Table, naming_file
from ntarp_dask.io._zarr import open_zarr

_NAMES = "obs_names"  # the column of an index that has no name


@dataclass(frozen=True)
class ObsPiece(Piece):
    """Rows of ``obs`` from `start`. They count as no bytes: blocks are sized by the features."""

    start: int

    def read(self, schema: pa.Schema) -> pa.Table:
        rows = slice(self.start, self.start + self.n_rows)
        with _opened(self.file) as file:
            elements = _elements(file["obs"])
            columns = [_column(elements[name], rows) for name in schema.names]
        return pa.Table.from_arrays(columns, schema=schema)


def _opened(file: File) -> Any:
    return open_zarr(file) if file.suffix == ".zarr" else open_hdf5(file.open)


def plan_anndata(files: list[File], block_bytes: int, key: str) -> Table:
    """Plan a block for each run of the features' rows."""
    if len(files) > 1:
        raise ValueError("Only one .h5ad file can be read: join them with anndata.concat.")
    source = files[0]
    with naming_file(source), _opened(source) as file:
        if "_index" not in getattr(file.get("obs"), "attrs", ()):
            raise ValueError(f"{source.path} has no obs of AnnData 0.7 or later: save it again.")
        if key not in file:
            entries = ", ".join(file.get("obsm", ())) or "none"
            raise ValueError(
                f"{source.path} has no {key}: give --obsm, whose entries are {entries}."
            )
        elements = _elements(file["obs"])
        schema = pa.schema({name: _column(e, slice(0, 0)).type for name, e in elements.items()})
        genes = None
        if key == "X" or key.startswith("layers/"):
            gene_index = file["var"][file["var"].attrs["_index"]]
            genes = tuple(_column(gene_index, slice(None)).to_pylist())
        with_gaps = frozenset(name for name, e in elements.items() if not hasattr(e, "dtype"))
    matrix = StoredMatrix.at(partial(_opened, source), key, block_bytes)
    blocks = [FileBlock((ObsPiece(source, b - a, 0, a),), a) for a, b in pairwise(matrix.edges)]
    index = frozenset(schema.names[:1])
    return Table(schema, blocks, files, with_gaps, index, matrix=StoredFeatures(matrix, genes))


def _elements(frame: Any) -> dict[str, Any]:
    """Give a stored data frame's index and columns, by name."""
    index = frame.attrs["_index"]
    columns = {name: frame[name] for name in frame.attrs["column-order"]}
    return {_NAMES if index == "_index" else index: frame[index]} | columns


def _column(element: Any, rows: slice) -> pa.Array:
    if not hasattr(element, "dtype"):  # a group
        if "codes" in element:
            return _categories(element["codes"][rows], element["categories"], element.attrs)
        return _values(element["values"], rows, element["mask"][rows])
    if "categories" in element.attrs:  # AnnData 0.7
        levels = element.file[element.attrs["categories"]]
        return _categories(element[rows], levels, levels.attrs)
    return _values(element, rows)


def _values(dataset: Any, rows: slice, mask: Any = None) -> pa.Array:
    if dataset.dtype.kind in "OSTU":
        texts = dataset.asstr()[rows] if hasattr(dataset, "asstr") else dataset[rows]
        return pa.array(texts.astype(object), pa.string(), mask=mask)
    return pa.array(dataset[rows], mask=mask)


def _categories(codes: Any, levels: Any, notes: Any) -> pa.Array:
    indices = pa.array(codes, pa.int32(), mask=codes < 0)
    return pa.DictionaryArray.from_arrays(
        indices, _column(levels, slice(None)), ordered=bool(notes.get("ordered"))
    )
