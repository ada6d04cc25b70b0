"""Validation of the config."""

import pytest
import yaml
from helpers import ROOT

from pcls_bench.api.settings import ConfigError
from pcls_bench.workflow.config import merge
from pcls_bench.workflow.dag import Build

PAPER_CONFIG = yaml.safe_load((ROOT / "config/paper.yaml").read_text())


@pytest.mark.parametrize(
    ("overlay", "message"),
    [
        ({"sed": 1}, "sed is not a setting. Did you mean seed"),
        ({"conditionning": {}}, "conditionning is not a setting. Did you mean conditioning"),
        ({"systems": {"law": {"nxx": 3}}}, "systems.law.nxx is not a setting. Did you mean nx"),
        (
            {"systems": {"count": "many"}},
            "systems.count is 'many': input should be a valid integer",
        ),
        ({"systems": {"count": True}}, "systems.count is True"),
        ({"systems": {"count": 0}}, "systems.count is 0"),
        ({"systems": {"horizons": []}}, "systems.horizons is .*at least one"),
        ({"systems": {"law": {"weight_entries": [3, 1]}}}, "weight_entries.*minimum is above"),
        ({"admm_float32": {"admm": {"rho": float("nan")}}}, "admm_float32.admm.rho is nan"),
        ({"conditioning": {"methods": ["qr_swep"]}}, "conditioning.methods.*Did you mean qr_sweep"),
        ({"svd_errors": {"sizes": [21]}}, "svd_errors.sizes.*box_samples.variables"),
        ({"cstr": {"moves": [3, 30]}}, "cstr.moves.*horizon"),
        ({"run": "../elsewhere"}, "run is '../elsewhere'"),
    ],
)
def test_the_error_for_an_invalid_setting_names_it(overlay, message):
    with pytest.raises(ConfigError, match=message):
        Build(merge(PAPER_CONFIG, overlay))


def test_numbers_given_as_strings_give_the_same_manifests():
    strings = {"box_samples": {"threshold": "1e-3", "training": "1000"}}
    assert Build(merge(PAPER_CONFIG, strings)).manifests == Build(PAPER_CONFIG).manifests
