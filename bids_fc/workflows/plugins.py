"""How a workflow's nodes are scheduled: here, or through a nipype plugin of the user's choice."""

import gc
import getpass
import multiprocessing
import os
import signal
import tempfile
import threading
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from nipype.pipeline import plugins

from bids_fc.dataset.files import read_text
from bids_fc.errors import UsageError, choices

# The *Graph plugins return once jobs are submitted, so they cannot say whether any worked.
SUPPORTED = ("Linear", "MultiProc", "SLURM", "SGE", "PBS", "LSF", "OAR", "Condor")


@dataclass(frozen=True)
class Resources:
    nprocs: int
    omp_threads: int
    memory_mb: int
    plugin_file: Path | None = None


def _exit_with_parent() -> None:
    """A worker that outlived a killed command would write into the next one's outputs."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class LocalPlugin(plugins.MultiProcPlugin):
    """MultiProc with warm workers that die with the command, and no hang if one is killed."""

    def __init__(self, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args)
        # The fork server's socket lives in the temporary folder, and its path must be short.
        context = multiprocessing.get_context(
            "forkserver" if len(tempfile.gettempdir()) < 70 else "spawn"
        )
        context.set_forkserver_preload(["bids_fc.workflows.levels", "bids_fc.report.participant"])
        self.pool = ProcessPoolExecutor(self.processors, context, _exit_with_parent)

    def _async_callback(self, future: Future[Any]) -> None:
        if not (future.cancelled() or future.exception()):
            super()._async_callback(future)

    def _get_result(self, taskid: int) -> Any:
        future = self._task_obj[taskid]
        if future.done() and future.exception():
            return {"result": None, "traceback": [f"The worker died: {future.exception()!r}"]}
        return super()._get_result(taskid)

    def _send_procs_to_workers(self, *args: Any, **kwargs: Any) -> None:
        """With nothing to start, sleep until a worker finishes: polling would use up a core."""
        started = self.proc_done.sum()
        super()._send_procs_to_workers(*args, **kwargs)
        if self.proc_done.sum() == started:
            wait([self._task_obj[task] for task, _ in self.pending_tasks], 1, FIRST_COMPLETED)

    def run(self, *args: Any, **kwargs: Any) -> None:
        # nipype collects garbage at every poll, which is slow with the whole graph to scan.
        gc.freeze()
        try:
            super().run(*args, **kwargs)
        finally:
            gc.unfreeze()
            self.pool.shutdown(cancel_futures=True)


def read_plugin(path: Path) -> tuple[str, dict[str, Any]]:
    """A plugin's name and arguments, from a YAML file in fMRIPrep's format."""
    try:
        content = yaml.safe_load(read_text(path))
        name, arguments = str(content["plugin"]), dict(content.get("plugin_args") or {})
    except (yaml.YAMLError, TypeError, KeyError, ValueError):
        remedy = "Write YAML with the keys plugin and, optionally, plugin_args."
        raise UsageError("cannot read the plugin file", remedy, path) from None
    if name not in SUPPORTED:
        cause = f"the plugin '{name}' is unknown, or cannot report whether its jobs worked"
        raise UsageError(cause, choices(name, SUPPORTED), path)
    return name, arguments


def make_plugin(resources: Resources, processes: int, callback: Any) -> tuple[Any, float]:
    """The plugin, and the seconds between its polls."""
    name = "MultiProc" if processes > 1 else "Linear"
    arguments: dict[str, Any] = {}
    if resources.plugin_file:
        name, arguments = read_plugin(resources.plugin_file)
    arguments = {**arguments, "status_callback": callback}
    if name == "MultiProc":
        limits = {"n_procs": resources.nprocs, "memory_gb": resources.memory_mb / 1024}
        return LocalPlugin(limits | {"raise_insufficient": False} | arguments), 0.001
    with suppress(KeyError, OSError):
        os.environ.setdefault("LOGNAME", getpass.getuser())  # nipype names batch jobs with it
    return getattr(plugins, f"{name}Plugin")(plugin_args=arguments), 2.0
