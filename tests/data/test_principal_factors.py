"""Leading factors of many assets, against a full singular value decomposition."""

import numpy as np
import pytest

from mpo.data.estimation.moments import principal_factors


@pytest.mark.parametrize("shape", [(220, 260), (260, 220)])
def test_a_few_factors_of_many_assets(shape):
    deviations = np.random.default_rng(0).normal(0, 0.01, shape)
    loadings, specific = principal_factors(deviations, None, 6)
    _, values, directions = np.linalg.svd(deviations / np.sqrt(shape[0] - 1))
    common = directions[:6].T * values[:6] ** 2 @ directions[:6]
    assert loadings @ loadings.T == pytest.approx(common, abs=1e-14)
    assert specific == pytest.approx((deviations**2).sum(0) / (shape[0] - 1) - common.diagonal())
