"""What takes real processes: signals, devices, the disk cache, and `jax.distributed`."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import textwrap
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from families import PARABOLAS, covered, shortfall

import pbbjax

T = np.linspace(0, 2, 201)
ENDLESS = "xtol=1e-9, rtol=1e-3, time_limit=120"


@pytest.fixture
def launch(tmp_path):
    """Starts a script beside `families.py`, and kills whatever is left at the end."""
    root = Path(__file__).parents[1]
    with ExitStack() as stack:

        def start(script, before="", **variables):
            header = f"import sys, jax\n{before}\nimport pbbjax\nfrom families import PARABOLAS\n"
            process = subprocess.Popen(
                [sys.executable, "-uc", header + textwrap.dedent(script)],
                cwd=tmp_path,
                env=os.environ | {"PYTHONPATH": f"{root}{os.pathsep}{root.parent}"} | variables,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


def finish(process):
    output = process.communicate(timeout=240)[0]
    assert process.returncode == 0, output
    return output


def wait_for(process, word):
    assert any(word in line for line in process.stdout)


def assert_true(result):
    assert result.certified and covered(result, np.c_[T, 0.3 + 0 * T]).all()
    assert shortfall(result.F - result.gap, np.c_[T**2, (T - 2) ** 2]) <= 1e-12


def test_ctrl_c_returns_the_result_so_far(launch, tmp_path):
    process = launch(f"""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        say = lambda result: print("iteration", result.stats.iterations)
        pbbjax.run(PARABOLAS, {ENDLESS}, callback=say).save("stopped.npz")
    """)
    wait_for(process, "iteration 8")
    process.send_signal(signal.SIGINT)
    finish(process)
    result = pbbjax.load(tmp_path / "stopped.npz")
    assert result.status == "stopped" and result.stats.iterations >= 8
    assert_true(result)


def test_ctrl_c_does_not_wait_for_the_compiler(launch):
    script = """
        import signal
        import pbbjax.batching.kernel as kernel
        signal.signal(signal.SIGINT, signal.default_int_handler)

        def endless(x):
            for i in range(400):
                x = jax.lax.optimization_barrier(jax.numpy.sin(x * i).sum(0) + x[::-1] ** (i % 7))
            return x

        def options():
            print("compiler started")
            return {"xla_disable_hlo_passes": "cse_barrier_expander"}

        lowered = jax.jit(endless).lower(jax.numpy.ones((7, 9)))
        kernel.Kernel._lower, kernel._compiler_options = lambda self: lowered, options
        kernel.cache.store = lambda *_: print("compiler finished")
        print(pbbjax.run(PARABOLAS, progress=True).status)
        sys.exit(7)
    """
    process = launch(script, PBBJAX_CACHE="off")
    wait_for(process, "compiler started")
    wait_for(process, "compiling, once")
    process.send_signal(signal.SIGINT)
    output = process.communicate(timeout=240)[0]
    assert process.returncode == 7 and "stopped" in output and "finished" not in output


def test_a_kill_in_mid_write_leaves_the_last_checkpoint(launch, tmp_path):
    process = launch("""
        import time, numpy.lib.format as npy
        first = pbbjax.run(PARABOLAS, max_iterations=2, rtol=1e-4, checkpoint="run.npz")
        write, written = npy.write_array, []

        def stall(*arguments, **options):
            write(*arguments, **options)
            written.append(1)
            if len(written) == 9:
                print("half written")
                time.sleep(200)

        npy.write_array = stall
        pbbjax.run(PARABOLAS, resume=first, rtol=1e-4, checkpoint="run.npz")
    """)
    wait_for(process, "half written")
    process.kill()
    process.wait()
    assert pbbjax.load(tmp_path / "run.npz").stats.iterations == 2
    assert len(list(tmp_path.glob(".run.npz.*"))) == 1
    both = dict.fromkeys(["checkpoint", "resume"], tmp_path / "run.npz")
    assert_true(pbbjax.run(PARABOLAS, **both))
    assert [path.name for path in tmp_path.iterdir()] == ["run.npz"]


def test_two_devices(launch, tmp_path):
    script = """
        import pbbjax.batching.kernel as kernel
        calls = []
        counted = lambda x, *a: calls.append(x) or families.parabolas(jax.numpy.asarray(x), *a)
        for method in ("auto", "pbb-moead"):
            pbbjax.run(PARABOLAS.replace(objectives=counted), method=method).save(method)
        assert sum(isinstance(x, jax.core.Tracer) for x in calls) == 2
        for compiled in kernel._compiled.values():
            assert len(compiled.output_shardings[0].device_set) == 2
    """
    finish(launch(script, before="jax.config.update('jax_num_cpu_devices', 2)\nimport families"))
    for method in ("auto", "pbb-moead"):
        assert_true(pbbjax.load(tmp_path / method))


def test_the_disk_cache(launch, tmp_path):
    script = """
        import pbbjax.batching.kernel as kernel
        lower, lowered = kernel.Kernel._lower, []
        kernel.Kernel._lower = lambda self: lowered.append(1) or lower(self)
        result = pbbjax.run(lambda x: (x[0], -x[0]), 0, 1, method="bb")
        assert result.certified and not {"matplotlib", "pandas", "tqdm"} & set(sys.modules)
        pbbjax.run(lambda x: (jax.numpy.sin(x).sum(), x[2], x @ x), [0] * 3, 1, rtol=0.5)
        print("compiled", len(lowered))
    """
    theirs = {"PBBJAX_CACHE": "", "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")}
    assert "compiled 2" in finish(launch(script, **theirs))
    entries = sorted((tmp_path / "jax" / "pbbjax").iterdir())
    assert "compiled 0" in finish(launch(script, **theirs))
    shutil.copy(entries[0], entries[1])
    entries[0].write_bytes(entries[0].read_bytes()[:-9])
    assert "compiled 2" in finish(launch(script, **theirs))
    assert "compiled 2" in finish(launch(script, **theirs, JAX_ENABLE_COMPILATION_CACHE="false"))


def test_a_cached_self_test_does_not_vouch_for_another_compiler(launch, tmp_path):
    """XLA reads its flags once, so the environment need not show which compiler is at work."""
    script = """
        from pbbjax.batching.kernel import Kernel, Kernels
        for early in {}:
            kernels = Kernels(jax.devices())
            print(early and kernels.keep_rounding(), end=" ")
            try:
                kernels.prepare(Kernel(kernels, early, lambda _, x: (x / 3,), (), [()], 8))
            except RuntimeError as error:
                print(error)
            print(kernels.keep_rounding(), end=" ")
    """
    cache = {"PBBJAX_CACHE": str(tmp_path / "cache")}
    assert finish(launch(script.format([None]), **cache)).split() == ["None", "True"]
    entries = sorted((tmp_path / "cache").iterdir())
    hide = "import os; jax.jit(abs)(1.0); del os.environ['XLA_FLAGS']"
    fast = {"XLA_FLAGS": "--xla_cpu_enable_fast_math=true"}
    output = finish(launch(script.format([1, 0]), hide, **cache, **fast))
    assert output.startswith("True The proof") and output.split()[-3:] == ["False", "0", "False"]
    assert sorted((tmp_path / "cache").iterdir()) == entries


def pair(launch, script):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    join = (
        f"jax.distributed.initialize({address!r}, 2, {{}}, coordinator_bind_address={address!r}, "
        "cluster_detection_method='deactivate', heartbeat_timeout_seconds=10)"
    )
    return [launch(script, before=join.format(rank)) for rank in range(2)]


def test_two_processes_share_a_run(launch, tmp_path):
    script = """
        from pbbjax.search.auto.contractors.enclosure import Enclosure
        call, boxes = Enclosure.verdict, []

        def counted(self, lower, *rest):
            boxes.append(lower.shape[-1])
            return call(self, lower, *rest)

        Enclosure.verdict = counted
        result = pbbjax.run(PARABOLAS, xtol=1e-3)
        result.save(f"{jax.process_index()}.npz")
        assert 0.2 < sum(boxes) / result.stats.boxes < 0.9, (sum(boxes), result.stats)
        from fuzzing.forcing import rounds_at_once
        with rounds_at_once():
            own = pbbjax.run(PARABOLAS, xtol=3e-2, devices=jax.local_devices())
            boxes.clear()
            shared = pbbjax.run(PARABOLAS, xtol=3e-2)
        assert shared.stats[:3] == own.stats[:3] and (shared.X == own.X).all()
        assert sum(boxes) < 0.9 * shared.stats.boxes
        try:
            pbbjax.run(PARABOLAS, seed=jax.process_index())
        except RuntimeError as error:
            print(error)
    """
    for process in pair(launch, script):
        assert "processes of this run disagree" in finish(process)
    first, second = (pbbjax.load(tmp_path / f"{rank}.npz") for rank in range(2))
    np.testing.assert_array_equal(first.boxes, second.boxes)
    np.testing.assert_array_equal(first.X, second.X)
    assert first.success
    assert_true(first)


def test_when_one_process_is_killed_the_other_says_so(launch, tmp_path):
    script = f"""
        say = lambda result: print("iteration", result.stats.iterations)
        pbbjax.run(PARABOLAS, {ENDLESS}, callback=say, checkpoint="run.npz")
    """
    first, second = pair(launch, script)
    wait_for(second, "iteration 6")
    second.kill()
    output = first.communicate(timeout=200)[0]
    assert first.returncode != 0 and "Another process of this run has ended" in output
    result = pbbjax.run(PARABOLAS, rtol=1e-2, resume=tmp_path / "run.npz")
    assert result.success
    assert_true(result)
