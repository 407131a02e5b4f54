import subprocess
import time
from pathlib import Path

import pytest

from ffc_base.errors import InputError
from ffc_edge.control import state as bits
from ffc_edge.model.bundle import read_bundle
from ffc_grid.plants.plant import LinearPlant
from ffc_hil.bench import Bench
from ffc_hil.rig.bench_file import BenchFile
from support.common import FFC, eventually, ffc, refused, slow
from support.lines import Edge, cabled_edge
from support.models import overflowing, saved, scaled


@pytest.fixture
def device(bundle, unfenced, key, tmp_path):
    """Runs good.ffc. idle.ffc never acts, and broken.ffc passes its test vectors only."""
    for name, model in (("good", bundle), ("idle", scaled(unfenced, 0)), ("broken", overflowing(bundle))):
        saved(model, tmp_path / f"{name}.ffc", key)
    ffc("flash", "good.ffc", "--to", "device", "--trust", "key.pub")
    Path("device/site.toml").write_text("flashing.probation_s = 2")
    return "--device", "device"


def slots():
    return [slot["status"] for slot in ffc("status", "--to", "device", "--json").json["slots"].values()]


def quietly(edge, condition):
    eventually(condition, each=lambda: (edge.run(50, 2), time.sleep(0.02)))


def test_a_new_model_takes_over_without_missing_a_tick_and_can_be_rolled_back(stack, device):
    edge = Edge(stack, model=device)
    quietly(edge, lambda: slots() == ["good"])
    assert (
        "another edge is already running"
        in subprocess.run([*FFC, "edge", "run", *device], capture_output=True, text=True).stderr
    )
    edge.run(50)
    assert "once the grid is calm" in ffc("flash", "idle.ffc", "--to", "device").out
    quietly(edge, lambda: slots() == ["good", "good"])
    assert edge.run(49.3, 8).setpoints_mw == [0, 0]
    ffc("rollback", "--to", "device")
    quietly(edge, lambda: edge.process.log().count("is in control") == 3)
    edge.activate()
    stamps = [tick.time_us for tick in edge.ticks if not tick.state & bits.SILENT]
    assert stamps == list(range(stamps[0], stamps[-1] + 1, 100_000))


@pytest.mark.parametrize("flash_at_step", [45, slow(150)])
def test_a_flash_during_a_contingency_changes_none_of_it_and_takes_effect_after(
    stack, device, monkeypatch, flash_at_step
):
    process, ports = cabled_edge(stack, *device)
    with Bench("good.ffc", BenchFile(plant="linear", **ports)) as bench:
        undisturbed, step, steps = bench.step(14, 1000), LinearPlant.step, []

        def slow_step(plant, setpoints):
            # The first pass is the droop-only run. In the second, wall time passes as in real time.
            steps.append(len(steps) - 1051)
            if steps[-1] == flash_at_step:
                stack.enter_context(
                    subprocess.Popen([*FFC, "flash", "idle.ffc", "--to", "device"], stdout=subprocess.DEVNULL)
                )
            time.sleep(0.01 if flash_at_step <= steps[-1] < 500 and "is checked" not in process.log() else 0)
            assert steps[-1] != 500 or ("is checked" in process.log() and process.log().count("is in control") == 1)
            return step(plant, setpoints)

        monkeypatch.setattr(LinearPlant, "step", slow_step)
        assert bench.step(14, 1000) == undisturbed and undisturbed.held
        monkeypatch.setattr(LinearPlant, "step", step)
        with pytest.raises(InputError, match=f"the device runs '{read_bundle('idle.ffc').model_id}'"):
            for _ in range(3):
                bench.step(14, 0)


def test_a_model_that_fails_its_probation_is_rolled_back_unaided(stack, device):
    edge = Edge(stack, model=device)
    quietly(edge, lambda: slots() == ["good"])
    ffc("flash", "broken.ffc", "--to", "device")
    quietly(edge, lambda: slots() == ["good", "failed"] and edge.process.log().count("is in control") == 3)
    assert any(tick.state & bits.ACTOR_FAULT for tick in edge.ticks)
    edge.activate()
    assert "unusable output" in refused("rollback", "--to", "device")


def test_a_model_that_is_too_slow_on_the_device_never_takes_over(stack, device):
    edge = Edge(stack, model=device)
    quietly(edge, lambda: slots() == ["good"])
    edge.process.kill()
    edge.process.wait()
    Path("device/site.toml").write_text("flashing.max_inference_s = 1e-9")
    ffc("flash", "idle.ffc", "--to", "device")
    Edge(stack, model=device).activate()
    assert slots() == ["good", "failed"] and "one inference takes" in ffc("status", "--to", "device").out


def test_a_model_under_which_the_edge_keeps_dying_is_rolled_back_but_clean_stops_do_not_count(stack, device):
    ffc("flash", "idle.ffc", "--to", "device")
    for ending in ("terminate", "terminate", "kill", "kill"):
        edge = Edge(stack, model=device)
        assert slots() == ["new", "probation"]
        getattr(edge.process, ending)()
        edge.process.wait()
    Edge(stack, model=device).activate()
    assert slots()[1] == "failed"


def test_the_only_proven_model_is_never_the_one_overwritten(stack, device, bundle):
    edge = Edge(stack, model=device)
    quietly(edge, lambda: slots() == ["good"])
    edge.process.kill()
    for name in ("idle", "broken"):
        ffc("flash", f"{name}.ffc", "--to", "device")
    assert ffc("rollback", "--to", "device", "--json").json["model_id"] == bundle.model_id


@pytest.mark.parametrize(("name", "results"), [("idle", ["flashed", "flashed"]), ("broken", ["failed", "not tried"])])
def test_a_fleet_waits_for_its_canarys_probation(stack, device, name, results):
    edge = Edge(stack, model=device)
    quietly(edge, lambda: slots() == ["good"])
    ffc("flash", "good.ffc", "--to", "other", "--trust", "key.pub")
    Path("fleet.toml").write_text('device = [{ to = "other" }, { to = "device", canary = true }]')
    fleet = stack.enter_context(
        subprocess.Popen(
            [*FFC, "flash", f"{name}.ffc", "--inventory", "fleet.toml", "--keep-going"],
            stdout=subprocess.PIPE,
            text=True,
        )
    )
    quietly(edge, lambda: fleet.poll() is not None)
    rows = fleet.stdout.read().splitlines()[1:]
    assert [row.split()[0] for row in rows] == ["device", "other"] and all(map(str.__contains__, rows, results))
    assert fleet.returncode == (name == "broken") and len(list(Path("other").glob("slot-*"))) == 2 - fleet.returncode
