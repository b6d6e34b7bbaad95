"""Publishing a folder of parts on an S3 server on loopback, which waits as a distant one does."""

import argparse
import logging
import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor

from moto.s3.responses import S3Response
from moto.server import ThreadedMotoServer

from ntarp_dask.storage import Folder

_REQUEST_SECONDS, _COPY_SECONDS = 0.02, 1.0  # a round trip, and a copy of 64 MB


def _delayed(respond):
    def delayed(self, request, *arguments):
        time.sleep(_COPY_SECONDS if "x-amz-copy-source" in request.headers else _REQUEST_SECONDS)
        return respond(self, request, *arguments)

    return delayed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", type=int, default=4000)
    count = parser.parse_args().parts
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    os.environ |= {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
    }
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    ThreadedMotoServer("127.0.0.1", port, verbose=False).start()
    folder = Folder("s3://bucket/parts/")
    folder.filesystem.mkdir("bucket")
    with folder.staging() as stage:
        with ThreadPoolExecutor(4) as pool:
            drafts = list(
                pool.map(lambda _: stage.write("", lambda f: f.write(b"0")), range(count))
            )
        S3Response.key_response = _delayed(S3Response.key_response)
        start, work = time.perf_counter(), time.process_time()
        folder.publish(stage, drafts, ".parquet")
    seconds, work = time.perf_counter() - start, time.process_time() - work
    assert len(folder.filesystem.find("bucket")) == count + 1
    print(f"{count:,} parts: {seconds:.0f} s, with {work:.0f} s of the server's and our work")


if __name__ == "__main__":
    main()
