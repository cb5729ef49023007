"""A site that is probably not what was meant is refused, and `trace` follows reflections only."""

from pathlib import Path

import numpy as np
import pytest

SITE = "system=geometric"
SMALL = "data.test_samples=2", "out=site.npz"


@pytest.mark.parametrize(
    ("words", "key"),
    [
        (f"{SITE} system.carrier_ghz=3500", "system.carrier_ghz"),
        (f"{SITE} system.carrier_ghz=868", "system.carrier_ghz"),
        (f"{SITE} system.ap_ris={{loss:power_law,reference_gain_db:35.6}}", "reference_gain_db"),
        ("system.reference_gain_db=35.6", "system.reference_gain_db"),
        ("system.direct=true system.direct_reference_gain_db=3", "direct_reference_gain_db"),
        ("system.direct=true system.direct_path_loss_exponent=-3", "direct_path_loss_exponent"),
        (f"{SITE} system.ris.azimuth_deg=90", "system.ris.azimuth_deg"),
        (f"{SITE} system.more_ris=[{{x:9,y:-1,z:5,azimuth_deg:180}}]", "system.more_ris"),
        (f"{SITE} system.each_user=[{{x:9,y:0}},{{x:9,y:[0,20]}}]", "user 2"),
    ],
)
@pytest.mark.parametrize("command", ["channels out=site.npz", "evaluate method=random"])
def test_a_doubtful_site_is_refused(risbeam, command, words, key):
    finished = risbeam(*command.split(), *words.split())
    assert finished.code == 2 and key in finished.err and not [*Path().iterdir()]


@pytest.mark.parametrize(
    "words",
    [
        "system.carrier_ghz=650 system.allow=[carrier] system.power_dbm=90",
        "system.each_user=[{x:9,y:0},{x:9,y:20}] system.allow=[behind]",
        "system.each_user=[{x:9,y:0},{x:9,y:20}] system.direct=true",
        "system.each_user=[{x:9,y:0},{x:9,y:20}] system.more_ris=[{x:9,y:-9,z:5,azimuth_deg:90}]",
        "system.ap_ris={loss:power_law,reference_gain_db:0,extra_loss_db:-5}",
    ],
)
def test_an_unusual_site_that_is_meant_is_drawn(run, words):
    run("channels", SITE, *words.split(), *SMALL)
    assert np.load("site.npz")["Hr"][:, 0].any()


def test_trace_refuses_a_doubtful_site_too(risbeam):
    finished = risbeam("trace", SITE, "system.carrier_ghz=3500", *SMALL)
    assert finished.code == 2 and "system.carrier_ghz" in finished.err


@pytest.mark.slow
def test_no_path_passes_through_a_wall_unless_asked(risbeam):
    # The scene's wall stands at x = 0, between the surface and the user.
    words = "trace", SITE, "scene=floor_wall", "system.users=1", "system.ris={x:-1,y:0,z:2.5}"
    words += "system.ris.azimuth_deg=0", "system.ap={x:-0.5,y:1,z:2}", "bounces=1", *SMALL
    words += ("system.user={x:0.1,y:0,z:2.5}",)
    finished = risbeam(*words)
    assert finished.code == 2 and "refraction" in finished.err and not [*Path().iterdir()]
    assert risbeam(*words, "refraction=true").code == 0
    assert np.load("site.npz")["Hr"].all()
