import os
import re
import signal

import pytest

# Small networks run faster on one thread, and so do the tests' subprocesses.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# A shell ignores Ctrl-C in what it starts in the background, and our subprocesses would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def iscc_gym_command(capsys, monkeypatch, tmp_path):
    """Run the command line in `tmp_path`; returns (exit status, stdout, stderr)."""
    from iscc_agents.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        arguments = [str(argument) for argument in arguments]
        monkeypatch.setattr("sys.argv", ["iscc-gym", *arguments])
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        output, error = capsys.readouterr()
        return stop.value.code, output, re.sub(r"note: compiling.*\n", "", error)

    return run
