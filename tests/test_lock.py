"""The lock on a checkpoint, for several users and on disks that have none."""

import errno
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from rcma_opt import RCMAOptimizer
from rcma_opt._checkpoint import lock

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


@pytest.fixture
def path(tmp_path, monkeypatch):
    for name in "PATIENCE", "SOFT_PATIENCE", "LONG_PATIENCE":
        monkeypatch.setattr(lock, name, 0.1)
    RCMAOptimizer([(0, 1)], rng=0).save(tmp_path / "c.rcma")
    return tmp_path / "c.rcma"


def ask(path):
    with RCMAOptimizer.open(path) as opt:
        return opt.ask().id


def test_only_the_thread_that_holds_the_lock_may_take_it_again(path):
    with ThreadPoolExecutor(1) as pool:
        with lock.locked(path, shared=True):
            assert ask(path) == 0
            assert "in use" in str(pool.submit(ask, path).exception())
        assert pool.submit(ask, path).result() == 1


@pytest.mark.parametrize("fault", [errno.ENOLCK, errno.ENOSYS, "localflock"])
def test_a_disk_without_locks_still_has_one_writer(fault, path, monkeypatch):
    def flock(*_):
        if fault != "localflock":  # There, each node is granted its own.
            raise OSError(fault, os.strerror(fault))

    disk = SimpleNamespace(mountpoint=str(path.parent), opts=f"rw,{fault}")
    monkeypatch.setattr("psutil.disk_partitions", lambda _: [disk])
    monkeypatch.setattr("fcntl.flock", flock)
    with ThreadPoolExecutor(1) as pool:
        with RCMAOptimizer.open(path) as opt:
            opt.ask()
            assert "delete" in str(pool.submit(ask, path).exception())
        assert pool.submit(ask, path).result() == 1


TWO_USERS = """
import os, sys
from rcma_opt import RCMAOptimizer
from rcma_opt._checkpoint import lock

def ask(user):
    if not os.fork():
        os.setgroups([5000]), os.setgid(user), os.setuid(user)
        with RCMAOptimizer.open("c.rcma") as opt:
            print(opt.ask().id, flush=True)
            if user == 5001:
                os.write(asked[1], b"."), os.read(may_leave[0], 1)
        os._exit(0)

RCMAOptimizer([(0, 1)]).save("c.rcma")
RCMAOptimizer.load("c.rcma").ask()  # The users may be unable to read the library.
for name, mode in [(".", 0o775), ("c.rcma", 0o664)]:
    os.chown(name, 5001, 5000), os.chmod(name, mode)
os.umask(0o022)
asked, may_leave = os.pipe(), os.pipe()
ask(5001), os.read(asked[0], 1), ask(5002), os.write(may_leave[1], b".")
sys.exit(os.wait()[1] or os.wait()[1])
"""


def test_two_users_of_a_group_take_turns_and_the_file_keeps_its_group():
    if os.geteuid():
        pytest.skip("only root can act as two users")
    with tempfile.TemporaryDirectory() as folder:  # Others cannot enter tmp_path.
        words = [sys.executable, "-c", TWO_USERS]
        ids = subprocess.check_output(words, cwd=folder, text=True, timeout=60)
        saved = Path(folder, "c.rcma").stat()
    assert ids.split() == ["0", "1"]
    assert (saved.st_gid, saved.st_mode & 0o777) == (5000, 0o664)
