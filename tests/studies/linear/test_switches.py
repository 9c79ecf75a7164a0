"""Linear models of quantisers, and of parts that stick or slide."""

import numpy as np
import pytest

import blocksim
from support import formula, sketch

LAG = ("TransferFunction", {"denominator": [1, 1]})
OMEGA = np.array([0.0, 0.7, 3.0])


def gains(model):
    return model.response(OMEGA).ravel()


@pytest.mark.parametrize("quantiser", [("Quantizer", {"interval": 1e-3}), formula("round(u*1000)/1000", "u")])
def test_a_quantiser_passes_with_gain_one_and_a_warning(quantiser):
    blocks = {
        "r": ("Constant", {"value": 1.1}),
        "e": formula("10*(r - q)", "r", "q"),
        "p": LAG,
        "q": quantiser,
    }
    model = blocksim.linearize(sketch(blocks, "r e.r, e p q e.q"), "r", "p")
    assert (model.poles(), model.y0) == (pytest.approx([-11]), pytest.approx([1]))
    assert len(model.warnings) == 1 and "block 'q'" in model.warnings[0]


def test_a_remainder_is_no_quantiser():
    model = blocksim.linearize(sketch({"u": "Constant", "y": formula("mod(3*u, 2)", "u")}, "u y"), "u", "y")
    assert pytest.approx(3) == model.D and not model.warnings


@pytest.mark.parametrize("options", [{}, {"time": 3}, {"time": 3, "trim": False}])
def test_a_rate_limiter_that_follows_is_a_wire(options):
    model = blocksim.linearize(
        sketch({"u": "Constant", "r": "RateLimiter", "p": LAG}, "u r p"), "u", "p", **options
    )
    assert gains(model) == pytest.approx(1 / (1j * OMEGA + 1))
    assert model.states == ["p"] and not model.warnings


def test_a_rate_limiter_in_a_loop_is_trimmed_and_follows():
    blocks = {
        "u": ("Constant", {"value": 5}),
        "e": formula("4*(u - p)", "u", "p"),
        "r": "RateLimiter",
        "p": LAG,
    }
    diagram = sketch(blocks, "u e.u, e r p e.p")
    model = blocksim.linearize(diagram, "u", "p")
    assert gains(model) == pytest.approx(4 / (1j * OMEGA + 5)) and model.y0 == pytest.approx([4])
    loop = blocksim.linearize(diagram, "e", "e", open_at="e")
    assert gains(loop) == pytest.approx(-4 / (1j * OMEGA + 1))


def test_a_rate_limiter_after_a_sampler_follows():
    blocks = {"u": "Constant", "z": ("ZeroOrderHold", {"sample_time": 0.1}), "r": "RateLimiter", "p": LAG}
    model = blocksim.linearize(sketch(blocks, "u z r p"), "u", ["p", "r"])
    assert np.c_[model.A, model.B] == pytest.approx(np.array([[np.exp(-0.1), 1 - np.exp(-0.1)]]))
    assert model.D.ravel() == pytest.approx([0, 1])


def two_masses(push):
    """A mass with dry friction 1 and damping 2, and a free one on a spring and damper to it."""
    blocks = {"u": ("Constant", {"value": push}), "k": ("Friction", {"viscous": 2})}
    blocks |= dict.fromkeys(("v", "w", "gap"), "Integrator")
    blocks |= {"dv": formula("s - k", "s", "k"), "dw": formula("u - s", "u", "s")}
    blocks |= {"slip": formula("w - v", "w", "v"), "s": formula("4*gap + slip", "gap", "slip")}
    wires = "dv v k dv.k, dw w slip.w, v slip.v, slip gap s.gap, slip s.slip, s dv.s, s dw.s, u dw.u"
    return sketch(blocks, wires)


def test_a_stuck_mass_is_part_of_the_ground():
    model = blocksim.linearize(two_masses(0.5), "u", ["gap", "k"])
    s = 1j * OMEGA
    assert gains(model) == pytest.approx((np.c_[s * 0 + 1, s + 4] / (s**2 + s + 4)[:, None]).ravel())
    assert model.y0 == pytest.approx([0.125, 0.5]) and not model.warnings


def test_a_mass_that_is_pushed_past_its_friction_is_trimmed_as_it_slips():
    model = blocksim.linearize(two_masses(3), "u", "v")
    assert model.y0 == pytest.approx([1]) and gains(model)[0] == pytest.approx(0.5) and len(model.states) == 3


def test_sliding_mode_control_has_the_poles_of_its_surface():
    blocks = {
        "r": "Constant",
        "x": "Integrator",
        "v": "Integrator",
        "u": formula("5*sign(2*(r - x) - v)", "r", "x", "v"),
    }
    model = blocksim.linearize(sketch(blocks, "r u.r, u v x u.x, v u.v"), "r", "x")
    assert gains(model) == pytest.approx(2 / (1j * OMEGA + 2)) and model.y0 == pytest.approx([1])


def test_a_tank_is_trimmed_from_empty():
    blocks = {"q": ("Constant", {"value": 2}), "h": "Integrator", "f": formula("q - sqrt(h)", "q", "h")}
    model = blocksim.linearize(sketch(blocks, "q f.q, h f.h, f h"), "q", "h")
    assert (model.y0, model.poles()) == (pytest.approx([4]), pytest.approx([-0.25]))
