"""S3 servers on loopback, and a gate in front of one that makes it slow or faulty."""

import http.client
import os
import secrets
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import boto3
from support.lab import free_port, listens, running, wait_for

KEY, SECRET = "TESTKEYIDFORLOOPBACK", "test-secret-for-loopback"


@contextmanager
def moto(folder):
    """The endpoint of moto's emulator."""
    port = free_port()
    with running("moto.server", "-H", "127.0.0.1", "-p", port, log=folder / "moto.log"):
        wait_for(lambda: listens(port), "moto")
        yield f"http://127.0.0.1:{port}"


def minio_program():
    """MinIO's server from the PATH, or else from conda-forge, installed inside this environment. Or None."""
    prefix = Path(sys.prefix, "minio")
    if program := shutil.which("minio") or shutil.which("minio", path=prefix / "bin"):
        return program
    if installer := shutil.which("micromamba"):
        words = [installer, "create", "--yes", "--quiet", "--prefix", prefix, "-c", "conda-forge"]
        subprocess.run([*words, "minio-server"], capture_output=True)
    return shutil.which("minio", path=prefix / "bin")


@contextmanager
def minio(program, folder):
    """The endpoint of a real S3 server. It looks for no update and has no console."""
    port = free_port()
    settings = {"ROOT_USER": KEY, "ROOT_PASSWORD": SECRET, "UPDATE": "off", "BROWSER": "off", "CI_CD": "on"}
    words = [program, "server", "--quiet", "--address", f"127.0.0.1:{port}", "--certs-dir", folder / "certs"]
    environment = os.environ | {f"MINIO_{name}": value for name, value in settings.items()}
    with (
        (folder / "minio.log").open("w") as log,
        subprocess.Popen([*words, folder / "data"], env=environment, stdout=log, stderr=log) as server,
    ):
        try:
            wait_for(lambda: listens(port) and _is_ready(port), "MinIO")
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()


def _is_ready(port):
    connection = http.client.HTTPConnection("127.0.0.1", port)
    connection.request("GET", "/minio/health/cluster")
    return connection.getresponse().status == 200


def aws_settings(endpoint, folder):
    """All that a client needs, so that it asks no other host and reads none of the user's files."""
    return {
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(folder / "config"),
        "AWS_SHARED_CREDENTIALS_FILE": str(folder / "none"),
    }


def new_bucket(endpoint):
    resource = boto3.Session(KEY, SECRET).resource("s3", endpoint_url=endpoint)
    return resource.create_bucket(Bucket=f"lab-{secrets.token_hex(4)}")


def upload(bucket, folder, prefix, pattern="**/*", **options):
    def put(file):
        key = f"{prefix}/{file.relative_to(folder).as_posix()}"
        bucket.meta.client.put_object(Bucket=bucket.name, Key=key, Body=file.read_bytes(), **options)

    with ThreadPoolExecutor(4) as requests:
        list(requests.map(put, filter(Path.is_file, folder.glob(pattern))))


class Gate(ThreadingHTTPServer):
    """Passes requests on to an S3 server after `delay_s`, and keeps their lines in `requests`.

    `fault` is called with each request. It may give an answer (status, headers, body) in the server's place,
    "silent" to drop the request, or "lost" to pass it on and drop the answer.
    """

    request_queue_size = 256

    def __init__(self, endpoint):
        super().__init__(("127.0.0.1", 0), _Passage)
        self.behind, self.endpoint = endpoint.removeprefix("http://"), f"http://127.0.0.1:{self.server_port}"
        self.delay_s, self.fault, self.requests = 0.0, lambda request: None, []
        self.waiting, self.most_waiting = set(), 0
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.socket.close()


class _Passage(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def setup(self):
        super().setup()
        self.onward = http.client.HTTPConnection(self.server.behind)

    def handle(self):
        with suppress(ConnectionError):
            super().handle()
        self.onward.close()

    def answer(self):
        gate, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        gate.requests.append(f"{self.command} {self.path}")
        gate.waiting.add(self)
        gate.most_waiting = max(gate.most_waiting, len(gate.waiting))
        time.sleep(gate.delay_s)
        gate.waiting.discard(self)
        answer = fault = gate.fault(self)
        if fault in (None, "lost"):
            self.onward.request(self.command, self.path, body, dict(self.headers))
            response = self.onward.getresponse()
            answer = response.status, dict(response.headers), response.read()
        if fault in ("silent", "lost"):
            self.rfile.read()  # until the client hangs up
            return
        status, headers, body = answer
        self.send_response_only(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            if name.lower() not in ("transfer-encoding", "connection"):
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer
