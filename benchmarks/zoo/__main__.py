"""Fits the zoo with the defaults, and prints each fit's time, R-hat, ESS and error.

Finished fits are kept under the digest of the package's source, so a run goes on where it stopped.
"""

import argparse
import functools
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import commits, data, isolation
from benchmarks.harness.results import bulk_ess, r_hat
from benchmarks.harness.tables import print_table
from benchmarks.zoo import summaries
from benchmarks.zoo.catalogue import MODELS, YARDSTICK_COMMIT, YARDSTICK_MODEL, YARDSTICK_SECONDS
from benchmarks.zoo.fits import Fits

MOST_R_HAT, LEAST_ESS = 1.02, 400
HEADER = "Model", "Seed", "Seconds", "Budget", "R-hat", "ESS", "Off by", "From", "Verdict"


def judged(name: str, result: dict[str, np.ndarray], budget: float | None) -> list[object]:
    """The columns from the seconds on."""
    seconds, entry = float(result["seconds"]), MODELS[name]
    draws = {key[6:]: own for key, own in result.items() if key.startswith("draws ")}
    answer = summaries.stored_answers().get(name)
    source = answer["method"] if answer else "the truth" if entry.truth else "no answer"
    if "error" in result:
        return [seconds, budget or "", "", "", "", source, f"failed: {result['error']}"]
    if not draws:
        return [f"> {seconds:.0f}", budget or "", "", "", "", source, "stopped"]
    chains = [own for _, own in summaries.scalars(draws)]
    worst, ess, distance = max(map(r_hat, chains)), min(map(bulk_ess, chains)), None
    if answer:
        distance = summaries.from_answer(draws, answer["parameters"])
    elif entry.truth:
        distance = summaries.from_truth(draws, entry.truth())
    faults = {
        "wrong": distance is not None and not distance.agrees,
        "unmixed": not (worst < MOST_R_HAT and ess >= LEAST_ESS),
        "slow": budget is not None and seconds > budget,
    }
    verdict = ", ".join(fault for fault, is_so in faults.items() if is_so) or "pass"
    shift = "" if distance is None else f"{distance.shift:.2f} sd"
    return [seconds, budget or "", f"{worst:.3f}", round(ess), shift, source, verdict]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.zoo", description=__doc__)
    data.add_argument(parser)
    parser.add_argument("--only", nargs="+", choices=MODELS, default=list(MODELS), metavar="MODEL")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument(
        "--limit", type=float, metavar="MINUTES", help="by default twice the budget"
    )
    parser.add_argument("--commit", help="fit with this commit in place of the checkout")
    parser.add_argument("--core", type=int, default=isolation.available_cores()[-1])
    parser.add_argument("--report", action="store_true", help="print what is finished")
    options = parser.parse_args(arguments)
    data.use_folder(options.data)
    package = commits.export(options.commit) if options.commit else data.CHECKOUT
    fits = Fits(package, options.core)
    yardstick = Fits(commits.export(YARDSTICK_COMMIT), options.core)

    def rows_of(name: str) -> Iterator[list[object]]:
        @functools.cache
        def pace() -> float:
            """Anew for each model, since the machine's speed drifts."""
            return float(yardstick.fit(YARDSTICK_MODEL, 1, 3600)["seconds"]) / YARDSTICK_SECONDS

        def budget(pace: float) -> float | None:
            minutes = MODELS[name].minutes
            return None if minutes is None else 60 * minutes * pace

        def limit(pace: float) -> float:
            return 60 * options.limit if options.limit else max(2 * (budget(pace) or 3600), 120)

        for seed in options.seeds:
            if result := fits.result(name, seed, None if options.report else limit, pace):
                yield [name, seed, *judged(name, result, budget(float(result["pace"])))]

    print_table("The zoo", HEADER, (row for name in options.only for row in rows_of(name)))


if __name__ == "__main__":
    main()
