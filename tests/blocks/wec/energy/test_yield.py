"""Power matrices and annual energy, for a device whose power is 16 kW times the elevation squared.

Over whole repeat periods its mean power is 1 kW times Hm0 squared, for every seed.
"""

import json

import numpy as np
import pytest

import blocksim
from blocksim.blocks.wec.energy.annual_energy import Climate, energy_yield
from blocksim.blocks.wec.energy.power_matrices import power_matrix
from blocksim.blocks.wec.seas import spectra
from blocksim.blocks.wec.seas.sea_files import read_sea
from blocksim.cli.main import main
from support import shared


def device(**wave):
    diagram = blocksim.Diagram(
        parameters={"hs": 1, "tp": 8, "seed": 1}, solver={"stop_time": 100, "max_step": 0.2}
    )
    wave = {"height": "hs", "period": "tp", "seed": "seed", "repeat_period": 100} | wave
    diagram.add("wave", "WaveGenerator", wave)
    diagram.add("power", "Expression", inputs=["z"], expression="16e3 * z**2")
    diagram.add("tall", "Constant", value="max(hs - 2.5, 0)")
    diagram.connect("wave", "power")
    diagram.metrics["power"] = {"signal": "power.out", "stat": "mean"}
    diagram.metrics["impact_speed"] = {"signal": "tall.out", "stat": "max"}
    return diagram


@pytest.fixture
def site(tmp_path):
    """Six hours of 1 m, two of 3 m, three missing, and two of 9 m."""
    states = ["1.1 8"] * 6 + ["3 10"] * 2 + ["99.00 99.00"] * 3 + ["9 10"] * 2
    rows = [f"2020 01 01 {hour:02} 00 {state}" for hour, state in enumerate(states)]
    (tmp_path / "site.txt").write_text("\n".join(["#YY MM DD hh mm WVHT DPD", *rows]))
    return tmp_path / "site.txt"


def test_the_command_gives_the_figures_worked_by_hand(tmp_path, site, capsys):
    device().save(tmp_path / "device.json")
    command = ["yield", str(tmp_path / "device.json"), "--site", str(site), "--heights=1,3", "--periods=8,10"]
    command += ["--seeds=2", "--jobs=1", "--rho=1000", "--out", str(tmp_path / "runs.csv")]
    assert main([*command, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    np.testing.assert_allclose(found["power"], [[1e3, 1e3], [9e3, 9e3]], rtol=1e-4)
    assert found["scatter_hours"] == [[6, 0], [0, 2]]
    assert (found["measured_hours"], found["missing_hours"], found["outside_hours"]) == (10, 3, 2)
    assert found["annual_energy_mwh"] == pytest.approx(2.4 * 8.766, rel=1e-4)
    unit_flux = 1000 * 9.81**2 / (64 * np.pi) * 0.903
    assert found["capture_widths"][0][0] == pytest.approx(1e3 / (unit_flux * 8), rel=2e-3)
    flux = unit_flux * (6 * 1.1**2 * 8 + 2 * 9 * 10 + 2 * 81 * 10) / 10
    assert found["capture_width"] == pytest.approx(2400 / flux, rel=2e-3)
    assert [(hit["height"], hit["seeds"], hit["worst"]) for hit in found["exceeded"]["impact_speed"]] == [
        (3, 2, 0.5)
    ] * 2
    assert "peak period" in found["site_period"]
    assert all(phrase in " ".join(found["warnings"]) for phrase in ("outside the matrix", "not whole years"))

    assert main([*command, "--report", str(tmp_path / "year.html")]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "year.html").read_text(encoding="utf-8")):
        assert all(phrase in text for phrase in ("21.04 MWh", "End-stop hits", "3 missing", "Scatter table"))


def test_the_interval_of_a_year_is_taken_across_whole_years(site):
    matrix = power_matrix(device(repeat_period=1000), [1, 3], [8, 10], seeds=[1, 2, 3], jobs=1)
    samples, year = matrix.sweep["power"], energy_yield(matrix, read_sea(site, print))
    years = 0.6 * samples[0, 0] + 0.2 * samples[1, 1]
    assert year.mean_power == pytest.approx(years.mean())
    assert year.margin == pytest.approx(4.303 * years.std(ddof=1) / 3**0.5, rel=1e-3) and year.margin > 10


def test_a_generator_with_plain_numbers_or_expressions_is_swept_too():
    matrix = power_matrix(device(height=5, period="2 * tp", seed=0), [2], [4], seeds=[1], jobs=1)
    assert list(matrix.sweep.vary) == ["wave.height", "tp", "wave.seed"]
    assert (matrix.periods, matrix.power.item()) == ([8], pytest.approx(4e3, rel=1e-4))


def test_regular_waves_have_a_matrix_but_no_year(site):
    matrix = power_matrix(device(spectrum="regular"), [1, 2], [5, 10], jobs=1)
    flux = 1025 * 9.81**2 * 2**2 * 10 / (32 * np.pi)
    assert matrix.capture_width()[1, 1] == pytest.approx(8e3 / flux, rel=1e-4)
    with pytest.raises(blocksim.InputError, match="regular waves cannot stand for"):
        energy_yield(matrix, read_sea(site, print))


def test_a_real_year_keeps_its_hours_and_its_wave_power():
    site, shape = read_sea(shared("data/ndbc/46042w1996.txt.gz"), print), spectra.aws_site(1, 1)
    climate = Climate.of(site, shape)
    heights, periods = map(np.array, climate.covering_grid())
    scatter = climate.scatter(heights, periods)
    assert (scatter.sum(), climate.missing_hours) == (8600, 184) and "energy period" in climate.method
    assert climate.flux == pytest.approx(np.mean([spectrum.power() for spectrum in site.spectra]))
    binned = np.sum(scatter * shape.power() * heights[:, None] ** 2 * periods) / 8600
    assert binned == pytest.approx(climate.flux, rel=0.01)


def test_the_end_stop_table_lists_the_seas_that_reach_the_stops():
    matrix = power_matrix(blocksim.load("aws_damper"), [0.75, 3.75], [10.5], seeds=[1], jobs=1)
    calm, rough = matrix.sweep["peak_position"].ravel()
    assert list(matrix.sweep.vary) == ["hs", "tz", "seed"] and calm < 4.5 < rough
    assert [hit[:3] for hit in matrix.exceedances("impact_speed", 0)] == [(3.75, 10.5, 1)]


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--metric=powr", "Did you mean 'power'"),
        ("--heights=0,1", "must be positive"),
        ("--seeds=0", "--seeds must be"),
        ("--limit=power=much", "not a number"),
        ("--set=wave.file=sea.csv", "no height or period to vary"),
        ("--report=device.json", "no known ending"),
    ],
)
def test_bad_options_are_refused_before_any_run(tmp_path, capsys, flag, message):
    device().save(tmp_path / "device.json")
    assert main(["yield", str(tmp_path / "device.json"), flag]) == 2
    assert message in capsys.readouterr().err


def run_yield(tmp_path, capsys, diagram, site, *flags):
    diagram.save(tmp_path / "device.json")
    (tmp_path / "site.csv").write_text(site)
    command = ["yield", str(tmp_path / "device.json"), "--site", str(tmp_path / "site.csv")]
    assert (
        main([*command, "--seeds=1", "--jobs=1", *flags, "--report", str(tmp_path / "a.html"), "--json"]) == 0
    )
    return json.loads(capsys.readouterr().out)


def test_a_scatter_table_is_run_in_its_own_bins(tmp_path, capsys):
    site = "Hs/T,7,9\n1,50,25\n2.2,,25\n"
    found = run_yield(tmp_path, capsys, device(), site, "--site-period=Te")
    assert found["heights"] == [1, 2.2] and found["periods"] == pytest.approx(
        [7 / 0.903, 9 / 0.903], rel=1e-3
    )
    assert found["annual_energy_mwh"] == pytest.approx((0.75 + 0.25 * 2.2**2) * 8.766, rel=1e-3)
    assert (found["outside_hours"], found["warnings"]) == (0, [])


def test_weighted_sea_states_agree_with_the_frequency_domain(tmp_path, capsys):
    """The device is a resonator, and its power is 16 kW times its response squared."""
    diagram = blocksim.Diagram(solver={"stop_time": 440, "max_step": 0.2})
    diagram.add("wave", "WaveGenerator", spectrum="bretschneider", repeat_period=400)
    diagram.add("body", "TransferFunction", numerator=[0.4, 0], denominator=[1, 0.4, 0.8])
    diagram.add("power", "Expression", inputs=["z"], expression="16e3 * z**2")
    diagram.connect("wave.elevation", "body")
    diagram.connect("body", "power")
    diagram.metrics["power"] = {"signal": "power.out", "stat": "mean", "from": 40}
    states = [(0.8, 7.3, 0.5), (1.7, 9.9, 0.3), (2.9, 11.4, 0.2)]
    omega = np.linspace(0.1, 6, 20000)
    gain = np.abs(0.4j * omega / (0.8 - omega**2 + 0.4j * omega)) ** 2
    power = 0
    for height, period, share in states:
        peak = 2 * np.pi / period
        density = 5 / 16 * height**2 * peak**4 / omega**5 * np.exp(-1.25 * (peak / omega) ** 4)
        power += share * 16e3 * np.trapezoid(gain * density, omega)
    site = "\n".join(["Hs,Tp,weight", *(",".join(map(str, state)) for state in states)])
    for flags, tolerance in (([], 2e-3), (["--heights=1,3", "--periods=7:12"], 1e-2)):
        found = run_yield(tmp_path, capsys, diagram, site, *flags)
        assert found["mean_power"] == pytest.approx(power, rel=tolerance)
    found = run_yield(tmp_path, capsys, diagram, site, "--heights=1,3", "--periods=6,14")
    assert "cells are coarse" in found["warnings"][0]


def test_coarse_cells_for_a_time_series_are_told(site):
    matrix = power_matrix(device(), [0.5, 3], [8, 10], seeds=[1], jobs=1)
    change = (6 * 1.1**2 + 2 * 9) / (6 * 0.5**2 + 2 * 9) - 1
    assert f"{change:+.1%}" in " ".join(energy_yield(matrix, read_sea(site, print)).warnings)


@pytest.mark.parametrize(("seed", "varied"), [(2, {"seed": [1, 3]}), ("seed", {"wave.seed": [3, 2]})])
def test_one_of_several_generators_is_varied_and_keeps_a_seed_of_its_own(seed, varied):
    diagram = device()
    diagram.add("swell", "WaveGenerator", height=1, period=14, seed=seed)
    with pytest.raises(blocksim.InputError, match="wave, swell.*--generator"):
        power_matrix(diagram, [2], [8])
    with pytest.raises(blocksim.InputError, match="Did you mean 'wave'"):
        power_matrix(diagram, [2], [8], generator="wav")
    matrix = power_matrix(diagram, [2], [8], seeds=[1, 2], generator="wave", jobs=1)
    assert {name: list(values) for name, values in matrix.sweep.vary.items()} == {
        "hs": [2],
        "tp": [8],
    } | varied
    assert matrix.power.item() == pytest.approx(4e3, rel=1e-4)
