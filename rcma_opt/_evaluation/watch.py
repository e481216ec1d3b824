"""What must be done while the run's own thread waits for an evaluation."""

import contextlib
import os
import select
import signal
import sys
import threading
import time
from typing import Any

from rcma_opt._core.warning import RCMAWarning, warn
from rcma_opt._evaluation import outage, saver
from rcma_opt._evaluation.errors import in_full
from rcma_opt._evaluation.runner import Runner
from rcma_opt._evaluation.workers.pool import Pool

SLOW_SECONDS = 5.0  # No shorter evaluation is worth a warning.
_STOP = b"\0"
_TERMINATE = bytes([signal.SIGTERM])
_catching: list["Watch"] = []  # The one that has taken SIGTERM, if any.


class _Pipe:
    """Wakes a thread, even from a signal that Python has yet to handle."""

    def __init__(self) -> None:
        self.ear, self.rope = os.pipe()
        os.set_blocking(self.rope, False)
        self.poll = select.poll()
        self.poll.register(self.ear, select.POLLIN)

    def ring(self, message: bytes) -> None:
        os.write(self.rope, message)

    def listen(self, seconds: float) -> bytes:
        return os.read(self.ear, 64) if self.poll.poll(1000 * seconds) else b""

    def close(self) -> None:
        os.close(self.ear)
        os.close(self.rope)


class _Event:
    """Stops a thread on Windows, which cannot poll a pipe and has no SIGTERM."""

    def __init__(self) -> None:
        self.event = threading.Event()

    def ring(self, message: bytes) -> None:
        self.event.set()

    def listen(self, seconds: float) -> bytes:
        return _STOP if self.event.wait(seconds) else b""

    def close(self) -> None:
        pass


class Watch:
    """A thread that saves, warns of a hung evaluation, and deals with SIGTERM.

    A signal handler alone would not do: it cannot run during ``os.system``, say.
    """

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.first_nfev = self.nfev = runner.ledger.nfev
        self.since, self.longest, self.warned_of = time.monotonic(), 0.0, 0.0
        self.bell: Any = None
        self.thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> None:
        self.bell = _Event() if sys.platform == "win32" else _Pipe()
        self.thread.start()
        if (
            sys.platform != "win32"
            and threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
        ):
            self.earlier_bell = signal.set_wakeup_fd(self.bell.rope)
            if self.earlier_bell != -1:  # An event loop needs it.
                signal.set_wakeup_fd(self.earlier_bell)
            _catching.append(self)
            signal.signal(signal.SIGTERM, self._on_sigterm)

    def __exit__(self, *_: Any) -> None:
        if self in _catching:
            self.release_sigterm()
        with contextlib.closing(self.bell):
            self.bell.ring(_STOP)
            self.thread.join()

    def release_sigterm(self) -> None:
        """Let SIGTERM be as it was."""
        _catching.clear()
        if signal.getsignal(signal.SIGTERM) == self._on_sigterm:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if self.earlier_bell == -1:
            signal.set_wakeup_fd(-1)

    def _on_sigterm(self, *_: Any) -> None:
        self.runner.saver.frozen = True  # A dying simulator's value must not be kept.
        self.bell.ring(_TERMINATE)

    def _watch(self) -> None:
        heard = b""
        while _STOP not in heard:
            heard = self.bell.listen(saver.INTERVAL / 10)
            if _TERMINATE in heard and self._is_for_us():
                self._terminate()
            with contextlib.suppress(Exception):  # The run's own save will raise it.
                self.runner.saver.save_if_due()
            try:
                self._warn_if_slow()
            except RCMAWarning as warning:
                # A filter has made the warning an error, which nobody could catch here.
                print(warning, file=sys.stderr)

    def _is_for_us(self) -> bool:
        """Say whether the user has put no handler of their own in place of ours."""
        return signal.getsignal(signal.SIGTERM) in (self._on_sigterm, signal.SIG_DFL)

    def _terminate(self) -> None:
        """Save, end the programs that this process started, and die of the signal."""
        try:
            self.runner.saver.freeze(lambda: outage.reopen_latest(self.runner))
            from rcma_opt._evaluation.workers import reaper

            reaper.end_children()
        finally:
            import ctypes

            # Unlike `signal.signal`, this works from any thread.
            ctypes.pythonapi.PyOS_setsig(signal.SIGTERM, None)
            signal.raise_signal(signal.SIGTERM)
            # The signal does not end the first process of a container.
            os._exit(128 + signal.SIGTERM)

    def _warn_if_slow(self) -> None:
        evaluator, ledger = self.runner.evaluator, self.runner.ledger
        now = time.monotonic()
        if ledger.nfev != self.nfev:
            self.longest = max(self.longest, now - self.since)
            self.nfev, self.since = ledger.nfev, now
        since, longest, ended = self.since, self.longest, self.nfev - self.first_nfev
        x = None
        if isinstance(evaluator, Pool):
            if evaluator.timeout or not (flights := [*evaluator.flights.values()]):
                return
            (x, _), _, since = flights[0]
            longest, ended = evaluator.longest, evaluator.arrivals
        elif len(pending := [*ledger.pending.values()]) == 1:
            x = pending[0].x
        elif not pending:  # A callback is at work.
            return
        # The fewer have ended, the less is known of what is usual.
        if not ended or now - since < max((10 + 100 / ended) * longest, SLOW_SECONDS):
            return
        if since != self.warned_of:
            self.warned_of = since
            where = (
                "An evaluation" if x is None else f"The evaluation at x = {in_full(x)}"
            )
            warn(
                f"{where} has taken {now - since:.0f} s so far, and no other more than "
                f"{longest:.2g} s. If func can hang, pass a timeout."
            )


def _mask_sigterm(how: int) -> None:
    if _catching:
        signal.pthread_sigmask(how, [signal.SIGTERM])


def _forget_in_child() -> None:
    """Keep a SIGTERM that is meant for a fork from ringing its parent's bell."""
    if _catching:
        _catching[0].release_sigterm()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])


if sys.platform != "win32":
    os.register_at_fork(
        before=lambda: _mask_sigterm(signal.SIG_BLOCK),
        after_in_parent=lambda: _mask_sigterm(signal.SIG_UNBLOCK),
        after_in_child=_forget_in_child,
    )
