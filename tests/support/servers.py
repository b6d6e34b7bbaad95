"""Servers on loopback, each of which offers one folder. They give its URL."""

import logging
import os
import socket
import threading
from contextlib import contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest


def _in_background(work):
    threading.Thread(target=work, daemon=True).start()


class _Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def http(folder):
    pytest.importorskip("aiohttp")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Quiet, directory=folder)) as server:
        _in_background(partial(server.serve_forever, 0.05))
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@contextmanager
def ftp(folder):
    pytest.importorskip("pyftpdlib")
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.ioloop import IOLoop
    from pyftpdlib.servers import FTPServer

    logging.getLogger("pyftpdlib").addHandler(logging.NullHandler())
    users, ended = DummyAuthorizer(), threading.Event()
    users.add_user("user", "word", str(folder), perm="elradfmw")
    handler = type("Handler", (FTPHandler,), {"authorizer": users})
    server = FTPServer(("127.0.0.1", 0), handler, IOLoop())

    def serve():
        while not ended.is_set():
            server.serve_forever(0.05, blocking=False, handle_exit=False)
        server.close_all()

    _in_background(serve)
    yield f"ftp://user:word@127.0.0.1:{server.address[1]}"
    ended.set()


def _sftp_files(paramiko):
    def answering(work):
        def answer(_, *arguments):
            try:
                result = work(*arguments)
            except OSError as error:
                return paramiko.SFTPServer.convert_errno(error.errno)
            return paramiko.SFTP_OK if result is None else result

        return answer

    def attributes(path):
        return paramiko.SFTPAttributes.from_stat(os.stat(path), os.path.basename(path))

    def opened(path, flags, _):
        handle = paramiko.SFTPHandle(flags)
        mode = "wb" if flags & (os.O_WRONLY | os.O_RDWR) else "rb"
        handle.readfile = handle.writefile = os.fdopen(os.open(path, flags), mode)
        handle.stat = partial(attributes, path)
        return handle

    class Files(paramiko.SFTPServerInterface):
        list_folder = answering(lambda path: [attributes(e.path) for e in os.scandir(path)])
        stat = lstat = answering(attributes)
        open = answering(opened)
        mkdir = answering(lambda path, _: os.mkdir(path))
        rename = posix_rename = answering(os.rename)
        remove, rmdir = answering(os.remove), answering(os.rmdir)

    return Files


@contextmanager
def sftp(folder):
    paramiko = pytest.importorskip("paramiko")
    key, transports = paramiko.ECDSAKey.generate(), []

    class Door(paramiko.ServerInterface):
        def check_auth_password(self, *given):
            return paramiko.AUTH_SUCCESSFUL if given == ("user", "word") else paramiko.AUTH_FAILED

        def check_channel_request(self, *_):
            return paramiko.OPEN_SUCCEEDED

    def serve():
        with suppress(OSError):  # the listener is closed
            while True:
                connection = listener.accept()[0]
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                transports.append(transport := paramiko.Transport(connection))
                transport.add_server_key(key)
                transport.set_subsystem_handler("sftp", paramiko.SFTPServer, _sftp_files(paramiko))
                transport.start_server(threading.Event(), Door())

    with socket.create_server(("127.0.0.1", 0)) as listener, pytest.MonkeyPatch.context() as patch:
        # The client would otherwise try the keys of whoever runs the tests.
        import fsspec.config

        patch.setitem(fsspec.config.conf, "sftp", {"look_for_keys": False, "allow_agent": False})
        _in_background(serve)
        yield f"sftp://user:word@127.0.0.1:{listener.getsockname()[1]}{folder}"
    for transport in transports:
        transport.close()
