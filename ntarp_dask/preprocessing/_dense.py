"""The step that lets prepared sparse rows reach a method that needs dense ones."""

from dataclasses import dataclass

from ntarp_dask.engine import Matrix, Record, Step, dense
from ntarp_dask.sql._features import Features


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
