"""One step as a nipype node."""

import logging
from pathlib import Path
from typing import Any

from joblib import parallel_config
from nipype.interfaces import base
from nipype.interfaces.io import add_traits
from nipype.pipeline.engine import Node
from threadpoolctl import threadpool_limits

from bids_fc.steps import Receipt, perform

RECEIPT = "receipt.json"

# Set on import, so that it also holds in workers and batch jobs.
logging.getLogger("nipype.workflow").setLevel(logging.CRITICAL)


class _Inputs(base.DynamicTraitedSpec, base.BaseInterfaceInputSpec):
    fingerprint = base.traits.Str(mandatory=True, desc="stands for the task in nipype's hash")
    task = base.traits.Any(mandatory=True, nohash=True)
    workers = base.traits.Int(nohash=True, desc="threads for permutations and voxels")
    omp_threads = base.traits.Int(nohash=True, desc="threads for linear algebra")


class _Outputs(base.TraitedSpec):
    receipt = base.File(exists=True, desc="what was written, or why nothing was")


class Perform(base.SimpleInterface):
    """Performs a task. The inputs ``needs_<k>`` and ``after_<k>`` take earlier receipts."""

    input_spec = _Inputs
    output_spec = _Outputs

    def __init__(self, needs: list[str], after: list[str], **inputs: Any) -> None:
        super().__init__(**inputs)
        self._needs = needs
        add_traits(self.inputs, needs + after)

    def _run_interface(self, runtime: Any) -> Any:
        inputs, folder = self.inputs, Path(runtime.cwd)
        needed = [Receipt.read(Path(getattr(inputs, name))) for name in self._needs]
        with (
            parallel_config("threading", n_jobs=inputs.workers),
            threadpool_limits(inputs.omp_threads),
        ):
            perform(inputs.task, folder, needed).write(folder / RECEIPT)
        self._results["receipt"] = str(folder / RECEIPT)
        return runtime


class StepNode(Node):
    """A node that counts as cached only while it succeeded and its outputs are untouched."""

    def receipt(self) -> Receipt | None:
        try:
            return Receipt.read(Path(self.output_dir()) / RECEIPT)
        except (OSError, ValueError):
            return None

    def forget(self) -> None:
        (Path(self.output_dir()) / RECEIPT).unlink(missing_ok=True)

    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        cached, updated = super().is_cached(rm_outdated)
        receipt = self.receipt() if updated else None
        return cached, bool(receipt and receipt.still_holds())
