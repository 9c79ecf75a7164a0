"""Agreement with WEC-Sim and the IEA OES benchmark, by the cases of the validation script."""

import runpy
import types

import numpy as np
import pytest

import blocksim
from support import ROOT, shared

cases = types.SimpleNamespace(**runpy.run_path(str(ROOT / "scripts" / "hydro_validation.py")))


@pytest.fixture
def data():
    return shared("data/bem").parent


@pytest.mark.parametrize("radiation", ["state_space", "convolution"])
@pytest.mark.parametrize(
    ("coupled", "expected"),
    [(False, [0.9840, 0.1241, 0.8672, 278.4e3]), (True, [1.0189, 0.1635, 0.8790, 286.0e3])],
)
def test_rm3_meets_the_frequency_domain(data, radiation, coupled, expected):
    result = blocksim.simulate(cases.rm3_diagram(data, coupled, radiation))
    assert cases.rm3_figures(result) == pytest.approx(expected, rel=0.01)


def test_rm3_decays_as_in_wec_sim(data):
    assert cases.first_swing(*cases.rm3_decay(data))[:2] == pytest.approx([-0.0792, 2.58], rel=0.01)


@pytest.mark.parametrize("radiation", ["state_space", "convolution"])
def test_the_spheres_decay(data, radiation):
    time, position = cases.sphere_decay(data, radiation)
    trough, trough_time, crest, crest_time = cases.first_swing(time, position)
    assert 0.631 <= crest <= 0.651
    assert [trough_time, crest_time] == pytest.approx([2.22, 4.4], abs=0.03)
    # The exact trough for these coefficients is 1 mm short of the other codes' -0.868 to -0.876 m.
    assert trough == pytest.approx(-0.8671, abs=1e-4)
    assert position[::20] == pytest.approx(cases.exact_sphere_decay(data, time[::20]), abs=1e-3)


@pytest.mark.parametrize("period", cases.OES_RESPONSES)
def test_the_spheres_response(data, period):
    assert cases.sphere_response(data, period) == pytest.approx(cases.OES_RESPONSES[period][1], rel=0.01)


def test_the_oswec_swings_as_in_wec_sim(data):
    folder, tolerance = data / "bem/oswec/capytaine", 0.02
    assert cases.oswec_decay(folder).metrics["lowest_angle"] == pytest.approx(-0.1542, rel=tolerance)
    found = {period: cases.oswec_response(folder, period) for period in cases.OSWEC_RESPONSES}
    assert found == pytest.approx(cases.OSWEC_RESPONSES, rel=tolerance)


def test_the_oswec_from_aqwa_is_said_to_be_for_deep_water(data):
    (warning,) = cases.oswec_decay(data / "bem/oswec/aqwa").warnings
    assert "8.9 m down, but the coefficients are for a water depth of 1000 m" in warning


def test_rm3_pitches_as_in_wec_sim(data):
    assert cases.rm3_pitching(data).metrics["pitch"] == pytest.approx(0.0259, rel=0.02)


@pytest.mark.parametrize("name", cases.CONTROLS)
def test_wec_sims_controllers(data, name):
    tolerance = 0.05 if name in ("Latching", "Declutching") else 0.01
    assert cases.control_run(data, name).metrics["power"] == pytest.approx(
        cases.CONTROLS[name][-1], rel=tolerance
    )


def test_mpc_over_ten_seas(data):
    results = [cases.mpc_run(data, seed) for seed in range(1, 11)]
    assert np.mean([result.metrics["power"] for result in results]) == pytest.approx(300e3, rel=0.15)
    for result in results:
        assert result.metrics["peak_force"] <= 2e6
        assert np.abs(np.diff(result["take_off.applied"])).max() <= 0.5 * 1.5e6 * (1 + 1e-12)
        assert result.statistics["mpc"]["failures"] == 0
