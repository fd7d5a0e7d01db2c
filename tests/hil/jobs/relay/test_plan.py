import pytest

from drivers.errors import InputError
from hil.jobs.relay.plan import BUILT_IN, load_plan
from hil.jobs.relay.run import run_plan
from tests.support.relay_bench import bench_of, plan_of


@pytest.mark.parametrize(
    ("element", "message"),
    [
        ('function = "81u"\npickup = 49', "Did you mean '81U'"),
        ('function = "81U"\npickup = 49\ndelay = 1', "Did you mean 'delay_s'"),
        ('function = "81U"\npickup = 51', "may trip at the nominal 50 Hz"),
        ('function = "27"\npickup = 0.8', "not per unit"),
        ('function = "59"\npickup = 1.1', "may trip at the nominal 63.5 V"),
        ('function = "81U"\npickup = 49\ncurve = "iec-very-inverse"', "for 50, 51, 50N, .* only"),
        ('function = "51"\npickup = 1\ncurve = "very-inverse"', "Did you mean 'iec-very-inverse'"),
        ('function = "51"\npickup = 1\ntime_multiplier = 0.1', "needs 'curve'"),
        ('function = "50"\npickup = 1\npickup_tolerance = 5', "pickup_tolerance_percent"),
        ('function = "50"\npickup = 1\ndropoff = 1.1', "healthy side"),
        ('function = "50"\npickup = 1\nmin_time_s = 2\nmax_time_s = 1', "must be above"),
        ('function = "50"\npickup = 1\nmax_time_s = 1\ntime_tolerance_s = 1', "one or the other"),
        ('function = "21"\npickup = 1\nshape = "quadrilateral"', "resistive_reach_ohm"),
        ('function = "50"\npickup = nan', "finite"),
    ],
)
def test_a_mistake_names_its_key_and_fix(element, message):
    with pytest.raises(InputError, match=message):
        plan_of(element)


@pytest.mark.parametrize(
    ("keys", "window_s"),
    [
        ("delay_s = 0.2\ntime_tolerance_s = 0.1", (0.1, 0.3)),
        ("delay_s = 10\ntime_tolerance_s = 0.1\ntime_tolerance_percent = 2", (9.8, 10.2)),
        ("delay_s = 10\ntime_tolerance_s = 0.1", (9.9, 10.1)),  # no default widens what is stated
        ("delay_s = 10", (9.5, 10.5)),
        ("max_time_s = 0.16", (None, 0.16)),
        ("min_time_s = 2", (2, None)),
        ("delay_s = 1\nmin_time_s = 0.9\nmax_time_s = 2", (0.9, 2)),
    ],
)
def test_the_time_limits_are_as_written(keys, window_s):
    (element,) = plan_of(f'function = "81U"\npickup = 49\n{keys}').element
    assert element.window_s(48) == pytest.approx(window_s)


def test_a_mistyped_built_in_plan_is_suggested():
    with pytest.raises(InputError, match="Did you mean 'g99'"):
        load_plan("G99")


def test_a_plan_that_tests_nothing_is_refused():
    with pytest.raises(InputError, match="tests nothing"):
        run_plan(plan_of(), bench_of(""))


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_plan_means_the_same_once_it_is_saved(name):
    plan = load_plan(name)
    again = plan.model_validate(plan.model_dump(mode="json", exclude_unset=True))
    assert [e.as_set() for e in again.element] == [e.as_set() for e in plan.element] != []
