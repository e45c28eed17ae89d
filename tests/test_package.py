import numba
import numpy as np

import truncreg as tr
from truncreg.kernels.compiled import compiled


def test_data_sets():
    aids, channing = tr.datasets.load_aids(), tr.datasets.load_channing()
    assert (aids.shape, channing.shape) == ((295, 4), (461, 4))
    assert (aids.right - aids.left == 54).all()
    for loader, data in [(tr.datasets.load_aids, aids), (tr.datasets.load_channing, channing)]:
        assert all(f"``{name}``" in loader.__doc__ for name in data.columns)


def test_compiles_where_no_cache_can_be_written():
    # A function without a source file has no cache folder, as on a read-only install.
    names = {}
    exec("def total(x):\n    return x.sum()", names)
    function = compiled(names["total"])
    assert isinstance(function, numba.core.dispatcher.Dispatcher)
    assert function(np.arange(4.0)) == 6
