"""Runs the command in a fork of a process that has imported it, which saves a second each time."""

import atexit
import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

IS_AVAILABLE = "forkserver" in multiprocessing.get_all_start_methods()


def run(arguments, cwd, timeout):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["penaltydfo.cli"])
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("out", "err")]
        child = context.Process(target=_main, args=(arguments, cwd, dict(os.environ), streams))
        child.start()
        child.join(timeout)
        child.kill()
        texts = (each.read_text(encoding="utf-8") for each in streams)
        return subprocess.CompletedProcess(arguments, child.exitcode, *texts)


def _main(arguments, cwd, environment, streams):
    """As `python -m penaltydfo` would find things."""
    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(cwd)
    sys.argv[1:], sys.path[:0] = arguments, [str(cwd)]
    try:
        runpy.run_module("penaltydfo", run_name="__main__", alter_sys=True)
    finally:
        atexit._run_exitfuncs()
