"""What only Spark's own schema, in a file's footer, says of a column's type."""

import json
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
_PLAIN = {
    pa.int32(): "integer",
    pa.int64(): "long",
    pa.float32(): "float",
    pa.string(): "string",
}


def spark_types(schema: pa.Schema) -> dict[str, Any]:
    """Give each column's type in Spark's JSON, or nothing if another program wrote the file."""
    try:
        fields = json.loads((schema.metadata or {})[SPARK_SCHEMA])["fields"]
        return {field["name"]: field["type"] for field in fields}
    except (KeyError, TypeError, ValueError):
        return {}


def with_instants(schema: pa.Schema) -> pa.Schema:
    """Put Spark's timestamps in UTC: as INT96, which is its default, they do not say so."""
    kinds = spark_types(schema)
    fields = [field.with_type(_zoned(field.type, kinds.get(field.name))) for field in schema]
    return pa.schema(fields, schema.metadata)


def _zoned(kind: pa.DataType, spark: Any) -> pa.DataType:
    if spark == "timestamp" and pa.types.is_timestamp(kind):
        return pa.timestamp(kind.unit, "UTC")
    if not isinstance(spark, dict) or '"timestamp"' not in json.dumps(spark):
        return kind
    if pa.types.is_map(kind):
        key = _zoned(kind.key_type, spark.get("keyType"))
        return pa.map_(key, _zoned(kind.item_type, spark.get("valueType")))
    if pa.types.is_list(kind):
        return pa.list_(
            kind.value_field.with_type(_zoned(kind.value_type, spark.get("elementType")))
        )
    if pa.types.is_struct(kind):
        inner = {field["name"]: field["type"] for field in spark.get("fields", ())}
        return pa.struct([f.with_type(_zoned(f.type, inner.get(f.name))) for f in kind])
    return kind


def opaque_columns(schema: pa.Schema) -> frozenset[str]:
    """Name the intervals and variants, which Arrow sees as integers and structs of bytes."""
    kinds = spark_types(schema).items()
    return frozenset(name for name, kind in kinds if str(kind).startswith(("interval", "variant")))


def spark_notes(old: pa.Schema, new: pa.Schema, renamed: Mapping[str, str]) -> dict[bytes, bytes]:
    """Bring Spark's schema up to date, if the file has a type that nothing else tells it."""
    known = {renamed.get(name, name): kind for name, kind in spark_types(old).items()}
    written = json.dumps(list(known.values()))
    if not any(mark in written for mark in ('"udt"', '"interval ', '"variant"')):
        return {}
    kinds = {field.name: known.get(field.name) or _PLAIN.get(field.type) for field in new}
    if not all(kinds.values()):
        return {}
    fields = [{"name": n, "type": k, "nullable": True, "metadata": {}} for n, k in kinds.items()]
    return {SPARK_SCHEMA: json.dumps({"type": "struct", "fields": fields}).encode()}
