"""Spectra, synthesis, and the blocks that carry a sea."""

import numpy as np
import pytest

import blocksim
from blocksim.blocks.wec.devices.excitation import ExcitationFilter
from blocksim.blocks.wec.seas import spectra
from blocksim.blocks.wec.seas.sea import Sea


def two_loads(omega):
    """A pressure at depth, which is not causal, and a delay of two seconds."""
    return np.column_stack([1j * omega * np.exp(-(omega**2)), np.exp(-2j * omega)])


def summed(sea, time, gains=1):
    omega, amplitudes = sea.components()
    return (np.exp(1j * np.outer(time, omega)) @ (gains * amplitudes[:, None])).real


@pytest.mark.parametrize(("gamma", "ratio"), [(1, 0.857), (3.3, 0.903)])
def test_the_energy_period_of_jonswap(gamma, ratio):
    spectrum = spectra.jonswap(2.5, 8, gamma)
    assert (spectrum.hm0, spectrum.peak_period) == pytest.approx((2.5, 8))
    assert spectrum.energy_period / 8 == pytest.approx(ratio, abs=1e-3)


def test_the_power_of_pierson_moskowitz():
    assert spectra.jonswap(2.5, 8, 1).power(rho=1000) == pytest.approx(20.5e3, abs=50)


def test_the_site_spectrum_is_scaled_to_its_height():
    spectrum = spectra.aws_site(2.25, 8.5)
    assert spectrum.hm0 == pytest.approx(2.25)
    assert spectrum.zero_crossing_period / 8.5 == pytest.approx(0.82, abs=0.01)


def test_the_variance_is_m0_for_every_seed_and_tables_keep_their_size():
    seas = [Sea.irregular(spectra.jonswap(3, 9), seed, 500) for seed in (0, 1, 2, 1)]
    assert [sea.elevation.var() for sea in seas] == pytest.approx([9 / 16] * 4, rel=1e-12)
    assert len({len(sea.time) for sea in seas}) == 1
    assert np.array_equal(seas[1].elevation, seas[3].elevation)
    assert not np.allclose(seas[0].elevation, seas[1].elevation)


def test_a_synthetic_sea_has_its_spectrum():
    sea = Sea.irregular(spectra.jonswap(2, 10), 1, 7200)
    found = spectra.estimate(sea.elevation, sea.time[1])
    assert (found.hm0, found.energy_period) == pytest.approx((2, 9.03), rel=0.01)


@pytest.mark.parametrize("sea", [Sea.regular(2, 7, 0.3), Sea.irregular(spectra.jonswap(2, 8, 1), 4, 400)])
def test_tables_follow_the_sum_of_sines_between_samples_and_beyond_the_repeat(sea):
    time = np.random.default_rng(0).uniform(0, 1000, 300)
    np.testing.assert_allclose(sea.table(sea.elevation)(time), summed(sea, time)[:, 0], atol=1e-4)
    expected = summed(sea, time, two_loads(sea.components()[0]))
    np.testing.assert_allclose(sea.table(sea.filtered(two_loads))(time), expected, atol=1e-4)


@pytest.mark.parametrize("step", [0.05, 0.5])
def test_a_record_gives_the_force_of_the_sea_that_it_was_cut_from(step):
    whole, time = Sea.irregular(spectra.jonswap(2, 8), 2, 1000), np.arange(0, 300, step)
    record = Sea.recorded(summed(whole, time)[:, 0], step)
    true = summed(whole, time, two_loads(whole.components()[0]))[:, 0]
    error = np.abs(record.table(record.filtered(two_loads))(time)[:, 0] - true) / true.std()
    assert error[(time > 20) & (time < 280)].max() < 1e-4
    assert error.max() < 0.25


def test_a_record_and_its_own_components_give_the_same_force():
    samples = np.cos(0.6 * np.arange(200)) + np.random.default_rng(0).normal(0.05, 0.1, 200)
    sea, time = Sea.recorded(samples, 0.8), np.linspace(0, 159, 333)
    np.testing.assert_allclose(summed(sea, 0.8 * np.arange(200))[:, 0], samples, atol=1e-5)
    expected = summed(sea, time, two_loads(sea.components()[0]))
    np.testing.assert_allclose(sea.table(sea.filtered(two_loads))(time), expected, atol=3e-4)


def test_a_calm_gives_no_force():
    for sea in (
        Sea.regular(0, 8),
        Sea.irregular(spectra.jonswap(0, 8), 1, 100),
        Sea.recorded(np.zeros(50), 1),
    ):
        assert np.array_equal(sea.filtered(two_loads), np.zeros((len(sea.time), 2)))


class TwoLoads(ExcitationFilter):
    def transfer(self, omega):
        return two_loads(omega)


def run(stop_time=30, **wave):
    diagram = blocksim.Diagram(solver={"stop_time": stop_time, "output_step": 0.25})
    diagram.add("wave", "WaveGenerator", wave)
    diagram.add("loads", TwoLoads, preview_step=0.5, preview_steps=3)
    diagram.connect("wave.preview", "loads.wave")
    diagram.log += ["wave.elevation", "loads.force", "loads.preview"]
    return blocksim.simulate(diagram)


def test_a_regular_wave_with_its_ramp_force_and_preview():
    result = run(spectrum="regular", height=3, period=2 * np.pi, ramp=10)
    time = result.time
    ramp = np.where(time < 10, (1 - np.cos(np.pi * time / 10)) / 2, 1)
    force = 1.5 * ramp[:, None] * np.column_stack([-np.sin(time) / np.e, np.cos(time - 2)])
    np.testing.assert_allclose(result["wave.elevation"], 1.5 * ramp * np.cos(time), atol=1e-6)
    np.testing.assert_allclose(result["loads.force"], force, atol=1e-6)
    preview = result["loads.preview"].reshape(len(time), 4, 2)
    for step in range(4):
        np.testing.assert_allclose(preview[: len(time) - 2 * step, step], force[2 * step :], atol=1e-6)
    assert result.warnings == []


def test_a_sea_does_not_depend_on_the_length_of_the_run_and_says_when_it_repeats():
    short, long = (run(stop_time, repeat_period=100) for stop_time in (50, 150))
    np.testing.assert_array_equal(short["wave.elevation"], long["wave.elevation"][:201])
    assert short.warnings == [] and "repeats after 100 s" in "".join(long.warnings)


def test_a_record_is_replayed_and_a_longer_run_says_so(tmp_path):
    time = np.arange(0, 40.1, 0.25)
    np.savetxt(tmp_path / "record.txt", np.column_stack([time, np.sin(time)]))
    result = run(60, file=tmp_path / "record.txt")
    np.testing.assert_allclose(result["wave.elevation"][:161], np.sin(time), atol=1e-9)
    assert "ends at 40 s" in "".join(result.warnings)


def test_a_measured_spectrum_drives_the_generator(tmp_path):
    (tmp_path / "buoy.txt").write_text("YY MM DD hh .10 .20\n96 01 01 00 9 9\n96 01 01 01 1.5 1\n")
    result = run(200, file=tmp_path / "buoy.txt", date="1996-01-01 01:00", repeat_period=200)
    assert 4 * result["wave.elevation"][:-1].std() == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize(
    ("wave", "message"),
    [
        ({"spectrum": "measured"}, "block 'wave', parameter 'file': a measured sea needs a file"),
        ({"file": "absent.csv"}, "block 'wave', parameter 'file': .* does not exist"),
        ({"repeat_period": 5}, "block 'wave', parameter 'repeat_period': .*too few waves"),
        ({"repeat_period": 1e12}, "block 'wave'.*limit"),
    ],
)
def test_a_bad_sea_names_the_generator(wave, message):
    with pytest.raises(blocksim.InputError, match=message):
        run(**wave)


def test_a_filter_needs_the_whole_sea():
    diagram = blocksim.Diagram()
    diagram.connect(diagram.add("wave", "Sine"), diagram.add("loads", TwoLoads))
    with pytest.raises(blocksim.InputError, match="block 'loads'.*WaveGenerator's 'preview'"):
        blocksim.simulate(diagram)
