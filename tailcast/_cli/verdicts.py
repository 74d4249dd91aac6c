"""What `backtest` prints: the verdicts, the Basel zone, any ranking, and on request every test."""

from tailcast._cli.terminal import print_table, say, say_wrapped
from tailcast.core.backtests.battery import Row
from tailcast.tasks.desks.validation import Validation
from tailcast.tasks.wording import p_value_text, target_label


def zone_lines(validation: Validation) -> list[str]:
    return [
        f"Basel zone{label}: {zone.colour}, with {zone.sentence}"
        for pairing in validation.pairings
        for label in [f" ({pairing.label})" if pairing.label else ""]
        if (zone := pairing.zone)
    ] + [*validation.deciding_zones(), *validation.desk_limits()]


def print_validation(validation: Validation, with_all_tests: bool) -> None:
    for pairing in validation.pairings:
        for target, battery in pairing.batteries.items():
            dates, overall = pairing.tracks[target].within(validation.period).dates, battery[-1]
            subject = ", ".join(filter(None, [target_label(*target), pairing.label]))
            chance = "" if overall.p_value is None else f" ({p_value_text(overall.p_value)})"
            span = " to ".join(map(validation.file.name_of, dates[[0, -1]]))
            verdict = overall.verdict.replace("_", " ")
            say(f"\n{subject}, {span}: {verdict}{chance}")
            say_wrapped(str(overall.note), indent=4)
    say()
    for line in zone_lines(validation):
        say_wrapped(line)
    if (ranking := validation.ranking()).height:
        say("\nThe models by their scores, on the days that they share. Lower is better.\n")
        columns = ("measure", "level", "model", "rank", "mean_score", "behind")
        print_table(
            ["measure", "model", "rank", "score", "clearly behind the best"],
            [
                (target_label(measure, level), *cells)
                for measure, level, *cells in ranking.select(columns).rows()
            ],
        )
    for pairing in validation.pairings if with_all_tests else ():
        for battery in pairing.batteries.values():
            _print_tests(pairing.label, battery[:-1])
    if not with_all_tests:
        say("\n--all lists every test, and --report FILE.html writes a validation report.")


def _print_tests(label: str, battery: list[Row]) -> None:
    last, rejected = battery[-1], [row.test for row in battery if row.verdict == "reject"]
    subject = f"{label}: " * bool(label)
    say(f"\n{subject}{last.measure} at {last.level:g}: {last.n:,} days, {last.hits:,} breaches")
    say(f"rejected by: {', '.join(rejected) or 'no test'}\n")
    print_table(
        ["test", "statistic", "p-value", "asymptotic", "verdict", "note"],
        [
            (
                row.test,
                *_rounded(row.statistic, row.p_value, row.p_value_asymptotic),
                row.verdict,
                row.remark,
            )
            for row in battery
        ],
    )


def _rounded(*values: float | None) -> list[float | None]:
    return [None if value is None else float(f"{value:.4g}") for value in values]
