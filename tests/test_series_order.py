import numpy as np
import pandas as pd
import pytest

import l1core

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 3)), columns=["u", "v", "w"])
ROWS, COLUMNS = pd.Series([1.0, 0, 1, 1, 0, 1]), pd.Series([1, 2, 2], FRAME.columns)
CALLS = {
    "b": lambda rows, columns: l1core.Isotonic(FRAME, rows, 0.1),
    "groups": lambda rows, columns: l1core.QPLambda(FRAME, ROWS, 0.1, groups=columns),
    "bounds": lambda rows, columns: l1core.Quantile(FRAME, ROWS, 0.1, bounds=(-1.0, columns)),
    "events": lambda rows, columns: l1core.Cox(FRAME, ROWS, rows, 0.1),
    "strata": lambda rows, columns: l1core.Cox(FRAME, ROWS, ROWS, 0.1, rows),
    "trials": lambda rows, columns: l1core.Logistic(FRAME, ROWS, 0.1, trials=rows + 2),
    "targets": lambda rows, columns: l1core.solve_each(l1core.QPLambda(FRAME, ROWS, 0.1), targets=rows.to_frame()),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CALLS)
def test_a_series_in_another_order_is_warned_of_at_the_users_line(name):
    CALLS[name](ROWS, COLUMNS)
    with pytest.warns(UserWarning, match=f"{name} has the labels.*another order") as caught:
        CALLS[name](ROWS[::-1], COLUMNS[::-1])
    assert caught[0].filename == __file__
