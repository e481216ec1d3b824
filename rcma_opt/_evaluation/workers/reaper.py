"""Ending a process with all the programs that it started.

Run as a script, this ends the workers of a run that was killed and so could not. A
thread in each worker would not do, since an objective may hold the GIL for ever.
"""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Iterable

import psutil


def start() -> subprocess.Popen[bytes]:
    """Start this script apart from the terminal, whose Ctrl-C it must outlive."""
    flags = 0
    if sys.platform == "win32":  # Windows ignores start_new_session.
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    return subprocess.Popen(
        [sys.executable, "-P", __file__],
        bufsize=0, stdin=subprocess.PIPE, start_new_session=True, creationflags=flags,
    )  # fmt: skip


def inform(reaper: subprocess.Popen[bytes], pids: Iterable[int]) -> None:
    """Tell this script which processes to end, should the run be killed."""
    assert reaper.stdin
    with contextlib.suppress(OSError):
        reaper.stdin.write(f"{' '.join(map(str, pids))}\n".encode())


def terminate(pid: int) -> list[psutil.Process]:
    """Ask a process and its descendants to end, and return them."""
    family = []
    with contextlib.suppress(psutil.Error):
        family.append(psutil.Process(pid))
        family += family[0].children(recursive=True)
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.terminate()
    return family


def is_alive(process: psutil.Process) -> bool:
    """Say whether a process still runs, and not just waits to be reaped."""
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def end(pid: int) -> None:
    """Kill a process, its descendants, and the orphans in the group that it leads."""
    family = []
    with contextlib.suppress(psutil.Error):
        family.append(psutil.Process(pid))
        family[0].suspend()  # Or it might start another program meanwhile.
        family += family[0].children(recursive=True)
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.kill()
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def end_children() -> None:
    """End all that this process started, but for those that clean up after it."""
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            command = " ".join(child.cmdline())
            if __file__ not in command and "resource_tracker" not in command:
                end(child.pid)


if __name__ == "__main__":
    workers = ""
    for line in sys.stdin:  # Each lists the living workers. It closes with the run.
        workers = line
    for worker in workers.split():
        end(int(worker))
