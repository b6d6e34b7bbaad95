"""The step that lets prepared sparse rows reach a method that needs dense ones."""

from dataclasses import dataclass

from ntarp_dask.data import Step
from ntarp_dask.model import Record
from ntarp_dask.numerics import Matrix, dense
from ntarp_dask.sql import Features


@dataclass(frozen=True, eq=False)
class Densifying(Step):
    """Makes each block dense as it is used."""

    def apply(self, values: Matrix) -> Matrix:
        return dense(values)

    def as_sql(self, features: Features) -> Features:
        return features

    def record(self) -> Record:
        return {"kind": "dense"}

    @classmethod
    def from_record(cls, record: Record) -> "Densifying":
        return cls()
