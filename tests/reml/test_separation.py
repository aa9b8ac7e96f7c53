"""The quick proof that binary rows overlap never clears rows that are separated."""

import numpy as np

from bayesgam.observations import separation


def test_the_quick_proof_agrees_with_the_linear_program(monkeypatch):
    generator = np.random.default_rng(0)
    cases = []
    for strength in np.geomspace(0.5, 50, 120):
        rows = generator.integers(10, 80)
        columns = np.column_stack(
            [np.ones(rows), generator.normal(size=rows), generator.random(rows) < 0.1]
        )
        cases.append((columns, np.sign(generator.logistic(strength * columns[:, 1]))))
    is_cleared = np.array([separation._are_balanced(x * signs[:, None]) for x, signs in cases])
    monkeypatch.setattr(separation, "_are_balanced", lambda pulls: False)
    is_separated = np.array([separation.separated_coefficients(*case).any() for case in cases])
    assert not (is_cleared & is_separated).any()
    assert is_separated.sum() > 30 and is_cleared[~is_separated].mean() > 0.8
