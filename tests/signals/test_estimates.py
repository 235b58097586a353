"""The estimators of signals, against seeded data whose truth is known."""

import numpy as np
import pytest

from mpo.data.estimation import panel, signal_checks
from mpo.data.estimation.scores import Estimate, Scores
from mpo.data.estimation.signals import Estimator, Observed
from tests.signals.simulated_scores import framed, simulate


def estimator(returns, *frames, **stated):
    dates = framed(returns).index
    signals = {
        name: Observed(Scores.dated(frame, dates, 252), **stated)
        for name, frame in zip("ab", frames, strict=False)
    }
    return Estimator(signals, returns)


def errors(estimate, truth):
    return (estimate.value - truth) / estimate.stderr


def assert_honest(estimates, truth):
    """Unbiased, with the stated spread and coverage: each within three errors of 100 draws."""
    values = np.array([each.value for each in estimates])
    scaled = np.array([errors(each, truth) for each in estimates])
    assert abs(values.mean() - truth) < 3 * values.std() / np.sqrt(len(values))
    assert 0.79 < scaled.std() < 1.21
    assert np.mean(np.abs(scaled) < 1.96) > 0.88


@pytest.mark.parametrize("every", [1, 5])
def test_standard_errors_cover_the_truth_with_correlated_assets_and_persistent_scores(every):
    found = []
    for seed in range(120):
        returns, (scores,) = simulate(seed, 600, 8, with_return=-0.5)
        shifted = framed(scores) + np.arange(8) * 10
        fit = estimator(returns, shifted.iloc[::every]).fit().signals["a"]
        correlation = fit.correlation.value * np.sign(fit.raw_scale.value)
        found.append((fit.raw_scale, fit.half_life, Estimate(correlation, fit.correlation.stderr)))
    for estimates, truth in zip(zip(*found, strict=True), (5e-4, 10, -0.5), strict=True):
        assert_honest(estimates, truth)


def test_the_correlation_of_rare_values_is_as_uncertain_as_the_scale_makes_it():
    """Between two values, the shocks move the returns, by as much as the scale says."""
    found = []
    for seed in range(120):
        returns, (scores,) = simulate(seed, 1000, 10, (60,), (0,), with_return=-0.8)
        fit = estimator(returns, framed(scores).iloc[::21]).fit().signals["a"]
        if fit.raw_scale is not None:
            correlation = fit.correlation.value * np.sign(fit.raw_scale.value)
            found.append(Estimate(correlation, fit.correlation.stderr))
    assert len(found) > 100
    assert_honest(found, -0.8)


def test_a_random_walk_shows_no_reversal():
    """Least squares with a mean for each asset finds one here."""
    found = []
    for seed in range(100):
        returns = np.random.default_rng(seed).normal(5e-4, 0.01, (300, 40))
        trend = Observed(Scores.of_returns(returns, 40), half_life=40, from_prices=True)
        found.append(Estimator({"a": trend}, returns).fit().signals["a"].raw_scale)
    assert_honest(found, 0)


def test_overlapping_signals_are_told_apart():
    returns, scores = simulate(1, 3000, 20, (20, 4), (1e-3, -6e-4), with_return=0.6, between=0.9)
    fit = estimator(returns, *map(framed, scores)).fit()
    assert abs(errors(fit.signals["a"].raw_scale, 1e-3)) < 3
    assert abs(errors(fit.signals["b"].raw_scale, -6e-4)) < 3
    # The second scale is negative, so the return that it adds moves against its score.
    assert abs(errors(fit.correlations["a", "b"], -0.9 * 0.8)) < 3
    assert fit.noise_correlation[0, 1] == pytest.approx(-0.9, abs=0.02)


def test_a_monthly_and_a_daily_signal_show_the_correlation_of_one_days_shocks():
    returns, (slow, fast) = simulate(2, 4000, 15, (40, 4), (1e-3, 1e-3), between=0.7)
    fit = estimator(returns, framed(slow).iloc[::21], framed(fast)).fit()
    assert abs(errors(fit.correlations["a", "b"], 0.7)) < 3
    assert abs(errors(fit.signals["a"].half_life, 40)) < 3


def test_the_unit_and_the_levels_of_scores_change_no_forecast():
    returns, (scores,) = simulate(3, 500, 6, scales=(1e-3,))
    frame = framed(scores).mask(np.random.default_rng(0).random(scores.shape) < 0.3)
    forecasts = []
    for given in (frame, -1e9 * frame + 1e10 * np.arange(6), 1e-9 * frame):
        fitted = estimator(returns, given)
        forecasts.append(fitted.fit().signals["a"].expected(fitted.signals["a"].scores))
    assert forecasts[0].std() > 5e-4
    assert forecasts[1] == pytest.approx(forecasts[0], abs=1e-10)
    assert forecasts[2] == pytest.approx(forecasts[0], abs=1e-10)


def test_a_slope_keeps_one_less_its_inverse_squared_t_statistic():
    slopes = np.array([4.0, -0.9, -6.0])
    assert panel.shrunk(slopes, np.diag([4.0, 1.0, 4.0])) == pytest.approx([3, 0, -16 / 3])


def test_near_copies_keep_the_effect_that_they_show_together():
    covariance = np.array([[1, -0.999], [-0.999, 1]])
    assert panel.shrunk(np.array([0.5, 0.5]), covariance).sum() == pytest.approx(1, abs=0.01)


def test_the_decay_curve_follows_the_half_life():
    returns, (scores,) = simulate(4, 3000, 10, (5,), (1e-3,))
    curve = signal_checks.decay_curves(estimator(returns, framed(scores)))["a"]
    lags = np.array(curve["lags"])
    misses = np.array(curve["predicted"]) - 1e-3 * 0.5 ** ((lags - 1) / 5)
    assert (np.abs(misses) < 3 * np.array(curve["predicted_stderr"])).all()
    assert curve["autocorrelation"] == pytest.approx(0.5 ** (lags / 5), abs=0.06)
    assert lags.max() > 10


@pytest.mark.parametrize("ahead", [1, 5, 21])
def test_future_returns_are_recognised(ahead):
    returns, _ = simulate(5, 600, 6)
    leak = framed(returns).rolling(ahead).sum().shift(-ahead)
    fitted = estimator(returns, leak.dropna())
    assert "look like future returns" in signal_checks.doubts(fitted, fitted.fit())[0]


def test_a_strong_honest_signal_and_past_returns_are_not_taken_for_the_future():
    returns, (scores,) = simulate(6, 1000, 10, scales=(1.5e-3,))
    fitted = estimator(returns, framed(scores), framed(returns))
    (doubt,) = signal_checks.doubts(fitted, fitted.fit())
    assert doubt.startswith("The signal 'b' is no better than noise")
