"""Killed jobs, crowds of jobs, full disks and absurd inputs, each in a process of its own."""

import gzip
import resource
import shutil
import signal
import subprocess
import sys
import time

import nibabel as nib
import pytest

from tests.datasets import Dataset, snapshot, write

# Dies at the n-th call of a function, which makes the moment of the kill exact.
KILLED_AT = """
import os, signal, sys
from importlib import import_module
from bids_fc.cli.main import main
module, name, count = import_module(sys.argv[1]), sys.argv[2], int(sys.argv[3])
original = getattr(module, name)
def dying(*args, **kwargs):
    global count
    count -= 1
    if not count:
        os.kill(os.getpid(), signal.SIGKILL)
    return original(*args, **kwargs)
setattr(module, name, dying)
sys.exit(main(sys.argv[4:]))
"""


def start(arguments, prefix=(), python=("-m", "bids_fc"), **options):
    command = map(str, [*prefix, sys.executable, *python, *arguments])
    return subprocess.Popen(
        list(command), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )


def finish(process, code=0):
    output = process.communicate(timeout=300)[0]
    assert process.returncode == code, output
    assert "Traceback" not in output
    return output


def limited(kind, size):
    return {"preexec_fn": lambda: resource.setrlimit(kind, (size, size))}


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    """Eight people, analysed undisturbed on one processor."""
    data = Dataset(tmp_path_factory.mktemp("faults"))
    for k in range(1, 9):
        data.add(f"sub-0{k}_task-a")
    data.study("[isn]\npermutations = 1200")
    for level in ("participant", "group"):
        finish(start(data.arguments(level, "--nprocs", 1)))
    return data


def test_kills_at_many_points_leave_whole_files_and_the_same_results(done, tmp_path):
    expected = snapshot(done.output)
    points = {
        "participant": [
            ("numpy", "savez", 2),
            ("os", "replace", 6),
            ("json", "dumps", 4),
            ("os", "replace", 40),
        ],
        "group": [("os", "replace", 3), ("os", "replace", 15)],
    }
    for level, own in points.items():
        arguments = done.arguments(level, "--nprocs", 1, output=tmp_path)
        for point in own:
            finish(start(arguments, python=("-c", KILLED_AT, *point)), -signal.SIGKILL)
            assert all(
                expected[name] == content
                for name, content in snapshot(tmp_path).items()
                if not name.endswith(".part")
            )
        finish(start(arguments))
    assert snapshot(tmp_path) == expected


def test_workers_die_with_a_killed_command_and_two_processors_give_the_same(done, tmp_path):
    arguments = done.arguments("participant", "--nprocs", 2, output=tmp_path)
    process = start(arguments)
    while process.poll() is None and not list(tmp_path.glob("sub-*")):
        time.sleep(0.01)
    process.kill()
    # The pipe closes only once every worker has gone.
    process.communicate(timeout=60)
    finish(start(arguments))
    finish(start(done.arguments("group", "--nprocs", 2, output=tmp_path)))
    assert snapshot(tmp_path) == snapshot(done.output)


def test_jobs_that_start_together_give_the_results_of_one(done, tmp_path):
    output, work = tmp_path / "out", ("-w", tmp_path / "work")
    labels = [*range(1, 9), 1]
    for job in [
        start(done.arguments("participant", "--participant-label", k, *work, output=output))
        for k in labels
    ]:
        finish(job)
    finish(start(done.arguments("group", *work, output=output)))
    assert snapshot(output) == snapshot(done.output)


@pytest.mark.parametrize("room", [0, 12_000])
def test_a_disk_that_fills_leaves_earlier_results_whole(done, tmp_path, room):
    output = shutil.copytree(done.output, tmp_path / "out")
    arguments = done.arguments(
        "participant", "--denoise-strategy", "36P", "--nprocs", 1, "--no-reports", output=output
    )
    assert "cannot write" in finish(start(arguments, **limited(resource.RLIMIT_FSIZE, room)), 73)
    assert snapshot(output) == snapshot(done.output)


@pytest.mark.parametrize(
    "mount",
    [
        'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0"',
        'mount -t tmpfs -o size=200k tmpfs "$0"',
    ],
    ids=["read-only", "full"],
)
def test_real_file_systems_that_refuse_writes(done, tmp_path, mount):
    prefix = [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        f'{mount} && exec "$@"',
        tmp_path,
    ]
    if (
        not shutil.which("unshare")
        or subprocess.run([*prefix, "true"], capture_output=True).returncode
    ):
        pytest.skip("this machine allows no private mounts")
    assert "cannot write" in finish(
        start(done.arguments("participant", output=tmp_path), prefix), 73
    )


def test_absurd_sizes_are_refused_under_a_memory_cap(tmp_path):
    data = Dataset(tmp_path)
    bolds = [data.add(f"sub-0{k}_task-a") for k in range(1, 6)]
    for bold, shape in zip(bolds, [(30000,) * 4, (400, 400, 400, 30000)], strict=False):
        header = nib.load(bold).header
        header.set_data_shape(shape)
        bold.write_bytes(gzip.compress(header.binaryblock + bytes(1000)))
    write(data.confounds("sub-03_task-a"), "a\tb\n" + "1\t2\n" * 6_000_000)
    with data.confounds("sub-04_task-a").open("ab") as stream:
        stream.truncate(3 * 2**30)
    arguments, cap = (
        data.arguments("participant", "--nprocs", 1),
        limited(resource.RLIMIT_AS, 2 * 2**30),
    )
    output = finish(start(arguments, **cap), 65)
    for cause in ("past the limits", "too small for the size", "10,000,000 cells", "128 MB"):
        assert cause in output
    write(tmp_path / "Six.tsv", "index\tname\n" + "".join(f"{k}\tr{k}\n" for k in range(1, 6000)))
    assert "5,999 regions" in finish(start(arguments, **cap), 65)
