"""Ending promptly and quietly on Ctrl-C, or when a scheduler asks."""

import contextlib
import os
import signal
import sys
import threading

_GRACE_SECONDS = 2.0


class Interruption:
    """Unwinds the command so that it removes its drafts, and ends the process if that drags on.

    A thread in compiled code, or one that is compiling, cannot be stopped in any other way.
    """

    def __init__(self) -> None:
        self.happened = False
        self._signal = int(signal.SIGINT)
        self._reported = False

    def install(self) -> None:
        """Take over the signals, except those that the caller has us ignore."""
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) is not signal.SIG_IGN:
                    signal.signal(number, self._interrupt)

    def report(self) -> int:
        """Say once that the command was interrupted, and return the exit status."""
        if not self._reported:
            self._reported = True
            print("ressm: interrupted", file=sys.stderr, flush=True)
        return 128 + self._signal

    def _interrupt(self, number: int, frame: object) -> None:
        if self.happened:  # a second one would cut the tidying short
            return
        self.happened, self._signal = True, number
        sys.unraisablehook = lambda _: None
        threading.excepthook = lambda _: None
        timer = threading.Timer(_GRACE_SECONDS, self._end)
        timer.daemon = True
        timer.start()
        raise KeyboardInterrupt

    def _end(self) -> None:
        try:
            import psutil

            for worker in psutil.Process().children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    worker.terminate()
        finally:
            os._exit(self.report())
