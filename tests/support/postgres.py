"""A throwaway PostgreSQL cluster on loopback."""

import copy
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import psycopg

from tests.support.tools import program


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster:
    def __init__(self, password="open-sesame"):
        debian = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)
        self.tools = Path(program("initdb", debian)).resolve().parent
        self.folder, self.port, self.password = Path(tempfile.mkdtemp()), free_port(), password
        self.owner = "nobody" if os.geteuid() == 0 else None  # PostgreSQL will not run as root
        (self.folder / "password").write_text(password)
        if self.owner:
            shutil.chown(self.folder, self.owner)
        self._run(
            "initdb",
            "--username=mpc",
            "--pwfile=password",
            "--auth=scram-sha-256",
            "--no-sync",
            "-EUTF8",
            "--no-locale",
        )
        self.start()

    def standby(self):
        """A second cluster that follows this one, and is read-only until it is promoted."""
        other = copy.copy(self)
        other.folder, other.port = Path(tempfile.mkdtemp()), free_port()
        if self.owner:
            shutil.chown(other.folder, self.owner)
        source = f"--dbname=postgresql://mpc:{self.password}@127.0.0.1:{self.port}"
        other._run("pg_basebackup", source, "--write-recovery-conf", "--checkpoint=fast", "--no-sync")
        other.start()
        return other

    def promote(self):
        self._run("pg_ctl", "promote")

    @contextmanager
    def pooler(self):
        """The port of a PgBouncer in transaction mode, whose clients all share one session."""
        port, settings = free_port(), self.folder / "pgbouncer.ini"
        settings.write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.port} user=mpc password={self.password}\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
            "pool_mode = transaction\ndefault_pool_size = 1\n"
        )
        command = [program("pgbouncer", f"{os.environ['PATH']}{os.pathsep}/usr/sbin"), settings]
        with subprocess.Popen(self._as_owner(command), stderr=subprocess.PIPE, text=True) as process:
            try:
                assert any("process up" in line for line in process.stderr)
                yield port
            finally:
                process.kill()

    def start(self):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        self._run("pg_ctl", "start", "--log=log", f"--options={options}")

    def crash(self):
        self._run("pg_ctl", "stop", "--mode=immediate")

    def database(self, name=None):
        """The URL of a new, empty database."""
        name, base = name or f"d{uuid4().hex}", f"postgresql://mpc:{self.password}@127.0.0.1:{self.port}/"
        with psycopg.connect(base + "postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return base + name

    def _as_owner(self, command):
        """Popen's `user` would fork, which gRPC's threads do not survive."""
        return ["setpriv", f"--reuid={self.owner}", *command] if self.owner else command

    def _run(self, tool, *arguments):
        command = [self.tools / tool, "--pgdata=data", *arguments]
        subprocess.run(self._as_owner(command), cwd=self.folder, check=True, stdout=subprocess.DEVNULL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            if (self.folder / "data" / "postmaster.pid").exists():
                self.crash()
        finally:
            shutil.rmtree(self.folder)
