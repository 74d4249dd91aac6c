"""The rule that keeps a limit's alerts in line with its days, whatever is corrected."""

import random
from datetime import date
from itertools import pairwise

from tailcast.tasks.outputs.alerts.limits import LimitDay, review_limit

DAYS = [date(2024, 1, day) for day in range(1, 11)]


def days_in(states, description="cap"):
    return {
        day: LimitDay(state, 1.0, 1.0, description, False)
        for day, state in zip(DAYS, states, strict=False)
    }


def alert(day, state):
    kind = "limit_crossed" if state == "over" else "limit_regained"
    return {"date": day, "kind": kind, "message": "(cap)", "is_withdrawn": False}


def test_after_any_corrections_the_standing_alerts_tell_each_days_state():
    for seed in range(200):
        generator, standing = random.Random(seed), []
        for _ in range(4):
            days = days_in(generator.choices(["over", "within", "unknown"], k=len(DAYS)))
            review = review_limit(days, standing, DAYS[0])
            standing = [each for each in standing if all(each is not x for x in review.untrue)]
            standing += [alert(day, days[day].state) for day in review.untold]
            assert review_limit(days, standing, DAYS[0]) == ([], [])
            told = sorted(standing, key=lambda each: each["date"])
            kinds = ["limit_regained", *(each["kind"] for each in told)]
            assert ("limit_regained",) * 2 not in pairwise(kinds)
            for day, (state, *_) in days.items():
                said = kinds[sum(each["date"] <= day for each in told)]
                assert state == "unknown" or (said == "limit_crossed") == (state == "over")


def test_days_before_the_watch_raise_nothing():
    days = days_in(["over", "within", "over", "over"])
    assert review_limit(days, [], DAYS[3]) == ([DAYS[3]], [])


def test_an_alert_under_an_earlier_limit_of_its_day_stays():
    standing = [alert(DAYS[0], "over")]
    assert review_limit(days_in(["within"], "wider"), standing, DAYS[0]) == ([DAYS[0]], [])
    assert review_limit(days_in(["within"]), standing, DAYS[0]) == ([], standing)
