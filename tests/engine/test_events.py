"""Events, and parameters that change in time."""

import json
import math
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import command, final, grid, one_species, save, system

import rdforest

STEPPINGS = pytest.mark.parametrize("stepping", [{"step": 0.37}, {}], ids=["fixed", "adaptive"])
SPACES = pytest.mark.parametrize(
    "space", [{}, {"grid": grid(4), "diffusivity": 0.1}], ids=["ode", "1d"]
)


def times(result, name=None):
    return [each["time"] for each in json.loads(result.events) if name in (None, each["name"])]


@STEPPINGS
@SPACES
@pytest.mark.parametrize(
    ("timing", "expected"),
    [
        ({"at": 1.234}, [1.234]), ({"at": [3, 0, 9, 0.3]}, [0, 0.3, 3]), ({"every": 1}, [1, 2, 3]),
        ({"at": 0.1, "every": 0.1, "until": 0.3}, [0.1, 0.2, 0.3]), ({"when": "t >= 1.5"}, [1.5]),
    ],
)  # fmt: skip
def test_timed_events(timing, expected, space, stepping):
    events = {"reset": timing | {"set": {"w": 0}}}
    result = rdforest.run(
        one_species(
            5, {"end": 3} | stepping, reaction=1, events=events, output={"every": 0.1}, **space
        )
    )
    assert times(result) == expected
    since = [t - max([e for e in expected if e <= t], default=-5) for t in result.time.values]
    assert_allclose(result.w.values.reshape(31, -1)[:, 0], since, rtol=0, atol=1e-12)


@SPACES
@pytest.mark.parametrize("stepping", [{"step": 0.001}, {"tolerance": 1e-8}])
def test_a_condition_is_met_exactly_each_time(stepping, space):
    events = {"spray": {"when": "w > 2", "set": {"w": "w/2"}}}
    result = rdforest.run(
        one_species(
            1, {"end": 3} | stepping, reaction="w", events=events, output={"times": []}, **space
        )
    )
    assert_allclose(times(result), math.log(2) * np.arange(1, 5), rtol=1e-7)
    assert_allclose(final(result), math.exp(3) / 16, rtol=3e-7)


@SPACES
def test_a_brief_condition_between_two_records_is_seen(space):
    events = {"high": {"when": "w > 2.99", "stop": False}}
    case = one_species(
        1,
        {"end": 20, "tolerance": 1e-8},
        reaction="sin(t)",
        events=events,
        output={"times": []},
        **space,
    )
    assert_allclose(
        times(rdforest.run(case)), math.acos(-0.99) + 2 * np.pi * np.arange(3), rtol=1e-6
    )


@STEPPINGS
@SPACES
def test_a_stop_comes_before_the_breakdown_that_it_guards(stepping, space):
    events = {"dead": {"when": "w < 1e-4", "stop": True, "note": "All gone."}}
    case = one_species(
        1, {"end": 5} | stepping, reaction=-1, events=events, output={"every": 0.8}, **space
    )
    assert (
        "The event dead stopped the run at t = 0.9999. All gone."
        in command("run", save(case)).stdout
    )
    with rdforest.run(case, output="out.nc") as result:
        assert result.status == "stopped"
        assert_allclose(result.time, [0, 0.8, 0.9999], rtol=1e-10)
        assert times(result) == [result.time[-1]]
        assert_allclose(final(result), 1e-4, rtol=1e-7)


def test_a_breakdown_before_the_condition_is_still_reported():
    case = one_species(1, {"end": 5}, reaction=-1, events={"high": {"when": "w > 2", "stop": True}})
    with pytest.raises(rdforest.SimulationError, match="below zero at t = 1"):
        rdforest.run(case)


def test_a_region_a_swap_and_a_chain():
    events = {
        "swap": {"at": 1, "region": "x < 0.5 and y > 0.5", "set": {"a": "b", "b": "a"}},
        "elsewhere": {"when": "a > 1", "region": "x > 0.5", "stop": True},
        "answer": {"when": "a > 1", "set": {"b": "b + 10"}},
    }
    result = rdforest.run(
        system({"a": 0, "b": 0}, {"a": 1, "b": 2}, {"end": 2}, grid=grid(2, 2), events=events)
    )
    assert json.loads(result.events) == [{"time": 1, "name": "swap"}, {"time": 1, "name": "answer"}]
    assert_array_equal(result.to_array()[:, -1], [[[1, 1], [2, 1]], [[12, 12], [11, 12]]])


def test_more_events_than_the_header_has_room_for():
    case = one_species(
        0,
        {"end": 3, "step": 0.1},
        reaction=100,
        events={"reset": {"when": "w > 0.7", "set": {"w": 0}}},
    )
    with rdforest.run(case, output="out.nc") as result:
        assert len(times(result)) == 428
        assert final(result) == pytest.approx(300 - 428 * 0.7, abs=1e-7)


def test_an_event_cannot_make_a_density_negative():
    with pytest.raises(
        rdforest.SimulationError, match=r"events.cull.set.w: w cannot be set at t = 1"
    ):
        rdforest.run(one_species(1, {"end": 2}, events={"cull": {"at": 1, "set": {"w": "w - 2"}}}))


@STEPPINGS
@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ({"steps": [[-1, 2], [0.5, 0], [2.25, 4], [7, 9]]}, 4),
        ({"ramps": [[0.5, 2], [1.5, 4], [2, 0]]}, 5),
        ("where(t < 1.1, 1, 3)", 6.8),
        ("1000*(1.2 < t <= 1.201)", 1),
        ("1e7*(abs(t - 1.23456789) < 5e-8)", 1),
        ("t % 0.5 < 0.1", 0.6),
        ("t % 1", 1.5),
        ("floor(10*t)", 43.5),
        ("sin(2*pi*t) > 0.5", 1),
    ],
    ids=str,
)
def test_no_step_straddles_a_jump(rate, integral, stepping):
    result = rdforest.run(
        one_species(
            0, {"end": 3} | stepping, reaction="r", parameters={"r": rate}, output={"times": []}
        )
    )
    assert final(result) == pytest.approx(integral, rel=1e-8)


def test_tables_reach_transport_and_boundaries():
    parameters = {
        "D": {"steps": [[0, 0], [0.3, 0.02]]},
        "q": {"ramps": [[0, 0], [0.5, 2]]},
        "V": "where(t < 0.45, 0.2, 0)",
    }
    case = one_species(
        "exp(-(x - 5)^2/0.04)",
        {"end": 1, "step": 0.2},
        diffusivity="D",
        velocity="V",
        parameters=parameters,
        grid=grid(2000, end=10),
        boundary={"left": {"influx": "q"}},
        output={"times": []},
    )
    field = rdforest.run(case, {"time.step": 0.007}).w[-1]
    assert field[:500].sum() * 0.005 == pytest.approx(1.5, rel=1e-10)
    pulse = field[500:] / field[500:].sum()
    assert (pulse * pulse.x).sum() == pytest.approx(5.09, rel=1e-6)
    assert (pulse * (pulse.x - 5.09) ** 2).sum() == pytest.approx(0.02 + 2 * 0.02 * 0.7, rel=1e-3)


def test_random_draws_are_seeded_periodic_and_the_same_in_a_longer_run():
    def run(end, seed):
        parameters = {
            "r": {"range": [1, 3], "every": 0.5},
            "other": {"range": [1, 3], "every": 0.5},
        }
        output = {"every": 0.25, "include": ["r", "other"]}
        return rdforest.run(
            one_species(
                0,
                {"end": end},
                reaction="r",
                parameters=parameters,
                output=output,
                random={"seed": seed},
            )
        )

    result = run(500, 1)
    draws = result.r.values[:-1:2]
    assert_array_equal(draws, result.r[1::2])
    assert_allclose(
        [draws.min(), draws.mean(), draws.max(), draws.var()], [1, 2, 3, 1 / 3], atol=0.05
    )
    assert abs(np.corrcoef(result.r, result.other)[0, 1]) < 0.1
    assert final(result) == pytest.approx(draws.sum() / 2, rel=1e-12)
    assert_array_equal(run(10, 1).w, result.w[:41])
    assert not np.array_equal(run(10, 2).w, result.w[:41])
    assert_array_equal(rdforest.run(tomllib.loads(result.case)).w, result.w)


def test_a_built_in_parameter_may_depend_on_the_densities():
    """The Jacobian is exact if Newton's method is done after three iterations."""
    from support import by_scipy, forest_pest_rates

    changes = {
        "rho": "8/(1 + 0.2*v)",
        "h": "1 + 0.5*v",
        "s": "1 + 0.1*u",
        "initial.u": 4,
        "initial.v": 2,
        "time.end": 10,
    }
    result = rdforest.run(
        "pest-cycle",
        changes
        | {"time.step": 0.002, "scheme.newton_iterations": 3, "scheme.newton_tolerance": 1e-16},
    )

    def rates(t, w):
        return forest_pest_rates(*w, rho=8 / (1 + 0.2 * w[1]), h=1 + 0.5 * w[1], s=1 + 0.1 * w[0])

    assert result.retries == 0
    assert_allclose(result.to_array(), by_scipy(rates, [4, 2, 0.005], result.time), rtol=5e-5)


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ({"at": 3, "set": {"w": "ceil(t)"}}, 3),
        ({"every": 1, "set": {"w": "w + (t <= 3)"}}, 4),
        ({"every": 1, "region": "even", "set": {"w": "w + 1"}}, 6),
        ({"when": "t == 5", "set": {"w": "t"}}, 5),
        ({"at": 5, "region": "t > 5", "stop": True, "set": {"w": 7}}, 1),
        ({"at": -1e9, "every": 2, "set": {"w": "w + even"}}, 7),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_an_event_takes_time_at_its_own_instant(event, expected):
    result = rdforest.run(
        one_species(1, {"end": 10}, events={"it": event}, parameters={"even": "t % 2 == 0"})
    )
    assert (final(result), result.time[-1]) == (expected, 10)


@SPACES
def test_a_window_is_seen_where_nothing_else_limits_the_step(space):
    events = {"inside": {"when": "6 < w < 6.1", "stop": False}}
    result = rdforest.run(
        one_species(0, {"end": 10}, reaction=1, events=events, output={"times": []}, **space)
    )
    assert times(result) == [pytest.approx(6)]


def test_a_jump_a_hair_from_a_record_does_not_stall_the_watch():
    result = rdforest.run("ludwig-fig5", {"control": "0.1*((t + 1990) % 1 < 0.3)", "time.end": 10})
    assert (result.status, result.time[-1]) == ("complete", 10)


def test_a_watched_run_into_a_singularity_ends():
    with pytest.raises(rdforest.SimulationError, match=r"at t = 39\.057"):
        rdforest.run("ludwig-fig5", {"events.collapse.stop": False})
