import copy
import subprocess
import sys

import numpy as np
import pydantic
import pytest

import pathprice
from pathprice.cli import main
from tests.helpers import request_for

VANILLA = request_for({"type": "vanilla"})


def test_a_model_prices_as_its_dict_does_and_neither_changes():
    request, before = pathprice.PriceRequest(**VANILLA), copy.deepcopy(VANILLA)
    assert pathprice.price(request).price == pathprice.price(VANILLA).price
    assert before == VANILLA
    with pytest.raises(pydantic.ValidationError, match="frozen"):
        request.tolerance = 1


def test_numpy_numbers_are_numbers():
    basket = {"type": "basket", "combine": "geometric", "strike": np.int64(100)}
    arrays = {"market": {"spot": np.array([100.0, 100.0])}, "model": {"correlation": np.eye(2)}}
    plain = pathprice.price(request_for(basket, assets=2, model={"correlation": 0}))
    assert pathprice.price(request_for(basket, **arrays)).price == plain.price


def test_a_batch_holds_failures_in_place():
    priced, failed = pathprice.price_batch([VANILLA, {"id": "empty"}])
    assert isinstance(priced, pathprice.PriceResult)
    assert isinstance(failed, pathprice.Failure)
    assert failed.id == "empty"
    with pytest.raises(pathprice.RequestError, match="must be a list"):
        pathprice.price_batch(VANILLA)


def test_small_jobs_load_neither_cuda_nor_the_web_framework():
    code = f"import sys, pathprice; pathprice.price({VANILLA}); print(sorted(sys.modules))"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "'cupy'" not in modules
    assert "'fastapi'" not in modules


def test_a_bad_setting_is_named(monkeypatch, capsys):
    monkeypatch.setenv("PATHPRICE_THREADS", "0")
    assert main(["serve"]) == 2
    assert "PATHPRICE_THREADS" in capsys.readouterr().err
