"""The forecast against the best possible one, and its stated spread against its real errors."""

import numpy as np
import pytest
from scipy import linalg, signal

import blocksim
from blocksim.blocks.control.estimation.forecast import Predictor
from support import formula, sketch

STEPS = 12
PULSE = signal.sosfilt(signal.butter(4, [1 / 22, 1 / 11], "bandpass", fs=1, output="sos"), np.eye(500)[0])
PULSE /= np.linalg.norm(PULSE)


def forecasts(samples, order=20, period=0, memory=2000, spread_memory=100, zero_mean=False):
    """The errors and the stated spreads, with a row for each sample and a column for each lead."""
    predictor = Predictor(order, STEPS, memory, period, 0.005, 10, spread_memory, zero_mean)
    ahead, spread = np.array([predictor(sample) for sample in samples]).transpose(1, 0, 2)[:, :-STEPS]
    return ahead - np.lib.stride_tricks.sliding_window_view(samples[1:], STEPS), spread


def swell(count, seed=0):
    """A narrow-band signal of unit variance, whose period is about 16 samples."""
    return np.convolve(np.random.default_rng(seed).standard_normal(count + len(PULSE) - 1), PULSE, "valid")


def wiener_errors(noise, order=20):
    """The errors of the best linear forecast of a noisy swell, from its exact autocovariance."""
    lags = np.correlate(PULSE, PULSE, "full")[len(PULSE) - 1 :] + noise**2 * np.eye(len(PULSE))[0]
    ahead = linalg.hankel(lags[1 : order + 1], lags[order : order + STEPS])
    return np.sqrt(lags[0] - np.sum(ahead * linalg.solve_toeplitz(lags[:order], ahead), axis=0))


def rms(values):
    return np.sqrt(np.mean(values**2, axis=0))


def test_an_autoregression_is_forecast_as_well_as_theory_allows():
    polynomial = [1, -1.7, 0.9]
    errors, spread = forecasts(
        signal.lfilter([1], polynomial, np.random.default_rng(1).standard_normal(5000)), spread_memory=0
    )
    best = np.sqrt(np.cumsum(signal.lfilter([1], polynomial, np.eye(STEPS)[0]) ** 2))
    assert rms(errors[500:]) == pytest.approx(best, rel=0.06) and spread[-1] == pytest.approx(best, rel=0.08)


@pytest.mark.parametrize("noise", [0.01, 0.1, 0.5])
@pytest.mark.parametrize("period", [0, 16, 6])
def test_the_spread_is_that_of_the_errors_at_any_noise_and_with_a_wrong_period(noise, period):
    samples = swell(5000) + noise * np.random.default_rng(2).standard_normal(5000)
    errors, spread = forecasts(samples, period=period, memory=500)
    scaled = (errors / np.maximum(spread, 1e-12))[2500:]
    assert rms(scaled) == pytest.approx(np.ones(STEPS), abs=0.2)
    assert np.mean(np.abs(scaled) < 2) > 0.93
    assert rms(errors[2500:]) == pytest.approx(wiener_errors(noise), rel=0.2)


def early_forecasts(**settings):
    return np.concatenate([np.array(forecasts(swell(70, seed), **settings))[:, 16:] for seed in range(20)], 1)


def test_the_prior_helps_while_the_mean_is_still_rough():
    errors, spread = early_forecasts(period=16)
    assert rms(errors)[3] < 0.7 * rms(early_forecasts()[0])[3] and (rms(errors / spread) < 1.5).all()


def test_the_prior_makes_it_useful_and_honest_from_the_second_wave():
    early = {period: early_forecasts(period=period, zero_mean=True) for period in (0, 16)}
    errors, spread = early[16]
    assert rms(errors)[3] < 0.35 and rms(errors)[3] < 0.7 * rms(early[0][0])[3]
    assert (rms(errors / spread) < 1.5).all()


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_units_do_not_matter(scale):
    samples = swell(300)
    assert np.array(forecasts(scale * samples, period=16)) / scale == pytest.approx(
        np.array(forecasts(samples, period=16)), abs=1e-6
    )


@pytest.mark.parametrize("period", [0, 16])
@pytest.mark.parametrize("mean", [3, -1e6])
def test_a_mean_changes_neither_the_errors_nor_the_spread(mean, period):
    samples = swell(300)
    assert np.array(forecasts(mean + samples, period=period)) == pytest.approx(
        np.array(forecasts(samples, period=period)), abs=1e-4
    )


def test_by_default_a_constant_is_forecast_exactly():
    blocks = {"u": ("Constant", {"value": 10}), "f": "BayesianPredictor"}
    result = blocksim.simulate(sketch(blocks, "u f", stop_time=30), ["f", "f.spread"])
    assert (result["f.out"] == 10).all() and not result["f.spread"].any()


def test_the_spread_forgets_the_start_and_follows_a_rise():
    errors, spread = forecasts(np.sin(np.arange(500) / 2) + 0.01 * np.random.default_rng(3).normal(size=500))
    assert rms(spread[250:]) == pytest.approx(rms(errors[250:]), rel=0.35)
    pushes = np.random.default_rng(4).standard_normal(1300) * np.repeat([1, 5], [1000, 300])
    _, spread = forecasts(300 + signal.lfilter([1], [1, -0.8], pushes), order=8)
    assert spread[[999, 1250], 0] == pytest.approx([1, 5], rel=0.2)


def test_a_calm_a_step_and_a_spike_give_bounded_forecasts():
    samples = np.r_[np.zeros(100), np.ones(200), 50, np.ones(300), np.zeros(3000), np.ones(50)]
    errors, spread = forecasts(samples, memory=40)
    assert np.abs(errors).max() < 200 and np.isfinite(spread).all() and np.abs(errors[270]).max() < 0.01


def test_the_block_lays_out_its_channels_as_a_preview():
    blocks = {
        "u": formula("[sin(t), 5*cos(0.7*t)]"),
        "f": ("BayesianPredictor", {"steps": 4, "period": 7, "zero_mean": True}),
    }
    result = blocksim.simulate(sketch(blocks, "u f", stop_time=200), ["f", "f.spread"])
    t = 200 + 0.5 * np.arange(5)
    assert result["f.out"][-1] == pytest.approx(
        np.column_stack([np.sin(t), 5 * np.cos(0.7 * t)]).ravel(), abs=0.01
    )
    assert not result["f.spread"][-1, :2].any() and (result["f.spread"][-1, 2:] > 0).all()


@pytest.mark.parametrize("setting", [{"period": 0.5}, {"memory": 20}, {"noise": 0}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(blocksim.InputError, match=next(iter(setting))):
        blocksim.simulate(sketch({"u": "Constant", "f": ("BayesianPredictor", setting)}, "u f"))
