import runpy
import sys

import pytest
import torch

from bpnn_lit.kernels import segments


@pytest.mark.parametrize("error", ["OSError", "RuntimeError", "AttributeError"])
def test_a_torch_scatter_built_for_another_torch_is_passed_over(tmp_path, monkeypatch, error):
    (tmp_path / "torch_scatter.py").write_text(f"raise {error}('undefined symbol')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "torch_scatter", raising=False)
    segment_sum = runpy.run_path(segments.__file__)["segment_sum"]
    assert segment_sum(torch.tensor([1.0, 2.0, 4.0]), torch.tensor([1, 0, 1]), 2).tolist() == [2, 5]
