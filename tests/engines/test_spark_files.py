"""Spark writes the command's inputs, and reads its outputs."""

import shutil

import pandas as pd
import pytest
from command import cluster

from ntarp_dask.io import read_table

pytestmark = pytest.mark.usefixtures("in_tmp_path")
POINTS = "SELECT id, id % 2 * 9 + rand(1) AS x, rand(2) AS y{} FROM range(200)"
FIT = "--method auto --id id --seed 0"
TYPES = {
    "at": "timestamp_micros(1709251200000000 + id * 3600000001)",
    "wall": "TIMESTAMP_NTZ '2024-03-01 12:00:00'",
    "times": "array(timestamp_seconds(id))",
    "nested": "named_struct('at', timestamp_seconds(id), 'n', 1)",
    "by_name": "map('a', timestamp_seconds(id))",
    "wait": "make_dt_interval(id, 1, 2, 3.5)",
    "age": "make_ym_interval(CAST(id AS INT), 2)",
    "note": "parse_json(concat('{\"a\": ', id, '}'))",
    "Cluster": "'old'",
}


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata"])
@pytest.mark.parametrize("output", ["out.parquet", "out/"])
def test_every_type_comes_back(spark, tmp_path, zone, output):
    spark.conf.set("spark.sql.session.timeZone", zone)
    written = spark.sql(POINTS.format("".join(f", {sql} AS {name}" for name, sql in TYPES.items())))
    written.write.parquet(str(tmp_path / "in"))
    summary, _ = cluster("in", f"{FIT} --exclude at,times,nested,by_name", output)
    assert summary["features"] == ["x", "y"]
    back = spark.read.parquet(str(tmp_path / output))
    assert back.select("cluster").distinct().count() == 2
    back = back.drop("cluster", "cluster_path").withColumnRenamed("input_Cluster", "Cluster")
    assert back.dtypes == written.dtypes
    as_text = [f"CAST({name} AS STRING)" for name in written.columns]
    assert back.selectExpr(*as_text).collect() == written.selectExpr(*as_text).collect()
    assert read_table("in")["at"].min().compute() == pd.Timestamp("2024-03-01", tz="UTC")


def test_a_streams_sink_gives_the_rows_that_spark_reads(spark, tmp_path):
    spark.conf.set("spark.sql.streaming.fileSink.log.compactInterval", "2")
    source, sink = str(tmp_path / "source"), tmp_path / "a sink"
    points = spark.sql(POINTS.format(", concat('k ', id % 2, ':') AS key"))
    points.repartition(3).write.parquet(source)
    stream = spark.readStream.schema(points.schema).option("maxFilesPerTrigger", 1).parquet(source)
    writer = stream.writeStream.partitionBy("key").trigger(availableNow=True)
    writer.start(str(sink), checkpointLocation=str(tmp_path / "checks")).awaitTermination()
    for path in list(sink.glob("*/*.parquet")):
        shutil.copy(path, path.with_name(f"failed-{path.name}"))
    assert len(read_table(sink)) == spark.read.parquet(str(sink)).count() == 200


def test_csv_with_backslashes(spark, tmp_path):
    spark.sql(POINTS.format(r", 'C:\\a,b' AS path")).write.csv(str(tmp_path / "in"), header=True)
    with pytest.warns(UserWarning, match="--escape backslash"):
        read_table("in")
    assert set(read_table("in", escape="backslash").path.compute()) == {r"C:\a,b"}
