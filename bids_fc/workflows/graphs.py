"""The nipype workflows of the two levels."""

import re
from collections.abc import Mapping, Sequence

from nipype.pipeline.engine import Workflow

from bids_fc.steps import Step
from bids_fc.workflows.interfaces import Perform, StepNode


def init_participant_wf(steps: Mapping[str, Sequence[Step]], workers: int, omp: int) -> Workflow:
    """One independent workflow for each participant, or each batch of them."""
    workflow = Workflow("participant_wf")
    workflow.add_nodes([_init_steps_wf(name, own, workers, omp) for name, own in steps.items()])
    return workflow


def init_group_wf(name: str, steps: Sequence[Step], workers: int, omp: int) -> Workflow:
    return _init_steps_wf(name, steps, workers, omp)


def _init_steps_wf(name: str, steps: Sequence[Step], workers: int, omp: int) -> Workflow:
    workflow = Workflow(_identifier(f"{name}_wf"))
    nodes: dict[Step, StepNode] = {}
    for step in steps:
        needs = {f"needs_{k}": each for k, each in enumerate(step.needs)}
        after = {f"after_{k}": each for k, each in enumerate(step.after)}
        interface = Perform(step, list(needs), list(after), workers, omp)
        label = _identifier(step.task.name + step.task.subject.removeprefix(name))
        nodes[step] = StepNode(
            interface, label, mem_gb=step.memory_mb / 1024, n_procs=workers * omp
        )
        workflow.add_nodes([nodes[step]])
        for field, earlier in (needs | after).items():
            workflow.connect(nodes[earlier], "receipt", nodes[step], field)
    return workflow


def _identifier(text: str) -> str:
    return re.sub(r"\W", "_", text)
