"""Worker processes that leave Ctrl-C to us, and end when we do, even by a kill."""

import os
import signal
import threading
import time
import warnings
from contextlib import suppress
from typing import Any

import loky
import psutil  # loky too needs it, or else the program pgrep, to end its workers

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def new_pool(workers: int, threads: int = 1) -> Any:
    """End it with `shutdown(kill_workers=True)`."""
    # loky takes a late import of PyTorch for a memory leak. Its restart loses no work.
    warnings.filterwarnings("ignore", "A worker was restarted", module="loky")
    env = dict.fromkeys(_THREAD_VARIABLES, str(threads))
    return loky.ProcessPoolExecutor(
        workers, initializer=_end_with, initargs=(os.getpid(),), env=env
    )


def _end_with(parent_id: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_id)  # on Windows, os.getppid() outlasts the parent
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
