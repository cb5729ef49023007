"""Measuring the paper's claims on the results of one reading of its scenario."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from risbeam.report import statistics
from risbeam.report.charts import measured
from risbeam.report.paper import selection
from risbeam.report.paper.published import Facts, Networks, as_in_paper
from risbeam.report.paper.selection import Seeds, best_trained, has_converged, is_long, matching
from risbeam.report.paper.verdicts import Evidence
from risbeam.report.results import Result, grouped
from risbeam.report.statistics import Estimate, mean_estimate

# search is within about 1 % of the best known rates, so no network should pass it by more.
SEARCH_MARGIN = 1.01
# The smallest of the paper's N at which its rates need a second user.
TWO_USER_SIZE = 60
# A network serves one user if the other gets next to nothing on this share of the channels.
ONE_USER_SHARE = 0.99
SOLVERS = ("plain_ao", "plain_bcd", "bcd", "search")

# From the WSR (points, channels).
Statistic = Callable[[np.ndarray], Estimate | None]
# A weight in a sum, and the method and point whose WSR has it.
Term = tuple[float, Facts]


class Measurements:
    """Each method returns None where the runs that it needs are missing.

    `reweighted` are jobs on the same channels with other user weights. Of all trained methods only
    `networks` count, and no method counts with any of its keys changed.
    """

    def __init__(
        self, jobs: Sequence[Result], reweighted: Sequence[Result], networks: Networks
    ) -> None:
        def counts(job: Result) -> bool:
            # A checkpoint that was only evaluated may have been trained for another problem.
            is_trained_here = job["command"] != "evaluate" and "train_at.eta" not in job.moved
            known = networks if job["training"] and is_trained_here else SOLVERS
            return job["method"] in known and job["command"] != "tune" and not job["variant"]

        self.jobs, self.reweighted = [*filter(counts, jobs)], [*filter(counts, reweighted)]
        self.networks = networks

    def rate_sum(self, *terms: Term, sizes: Sequence[int] = ()) -> Evidence | None:
        """A weighted sum of WSRs on the same channels; with `sizes`, its mean over those N."""
        places = [{"elements": size} for size in sizes] or [{}]
        found = [self._seeds(*(facts | place for _, facts in terms)) for place in places]
        points = [seeds for at_size in found if at_size for seeds in at_size]
        if not points:
            return None
        weights = np.resize([weight for weight, _ in terms], len(points)) * len(terms) / len(points)
        evidence = self._measure(points, lambda wsr: mean_estimate((weights @ wsr)[None]))
        lacking = [f"N = {size}" for size, seeds in zip(sizes, found, strict=False) if not seeds]
        return replace(evidence, lacking=", ".join(lacking))

    def power_lead(self, point: Facts, curve: Facts, sign: float = 1) -> Evidence | None:
        """The dB that `curve` needs above the power of `point`, for its rate; times `sign`."""
        powers = sorted({job["power_dbm"] for job in self.jobs})
        along = (job for p in powers for job in matching(self.jobs, curve | {"power_dbm": p}))
        curves = {
            name: grouped(same, lambda job: job["power_dbm"])
            for name, same in grouped(along, selection.regime).items()
        }
        on_curve = [j for at in curves.values() if len(at) > 1 for own in at.values() for j in own]
        if not (chosen := best_trained(matching(self.jobs, point), on_curve)):
            return None
        by_power = curves[selection.regime(chosen[1][0])]
        lead = partial(statistics.decibel_lead, point["power_dbm"], list(by_power), sign=sign)
        points = [chosen[0], *map(selection.one_per_seed, by_power.values())]
        return self._measure(points, lambda wsr: lead(wsr[0], wsr[1:]))

    def cost_of_c(self, c: float, bits: int, elements: int) -> tuple[list[float], Evidence] | None:
        """Each seed's best c by validation, and the test WSR that those gain over `c`."""
        facts = as_in_paper(self.networks.dqnn, bits, elements=elements)
        del facts["c"]
        runs = [run for job in self.jobs if job.matches(**facts) for run in job.trials() or [job]]
        regimes = []  # For each, the best run and the run with `c` of every seed, in turn.
        for same in grouped(runs, selection.regime).values():
            seeds = grouped(same, lambda run: run["seed"]).values()
            tried = [{run.run.metrics["quantizer/c"]: run for run in seed} for seed in seeds]
            usable = (by_c for by_c in tried if c in by_c and len(by_c) > 1)
            regimes.append([run for by_c in usable for run in (_best_run(by_c), by_c[c])])
        if not (runs := max(filter(None, regimes), key=selection.least_effort, default=[])):
            return None
        gain = mean_estimate(measured(runs[::2]) - measured(runs[1::2]))
        return [best.run.metrics["quantizer/c"] for best in runs[::2]], Evidence(gain, runs)

    def calibration(self, elements: int, figure: Callable[[Result], float]) -> Evidence | None:
        """A figure of Algorithm 2's pre-training at b = 2, which is DQNN with c = 1."""
        facts = as_in_paper(self.networks.dqnn, 2, elements=elements, c=1)
        runs = matching(self.jobs, facts) + self._calibration_trials(elements, 0)
        if not (chosen := best_trained([run for run in runs if run.outcome.model_run is None])):
            return None
        return Evidence(statistics.mean_over_seeds([figure(run) for run in chosen[0]]), chosen[0])

    def soft_wsr(self, elements: int) -> Evidence | None:
        evidence = self.calibration(elements, lambda run: run.run.metrics["val/wsr_soft"])
        if evidence is None:
            return None
        alone = self._one_user_optimum(evidence.jobs, bits=None)
        return replace(evidence, ceiling=None if alone is None else mean_estimate(alone[None]))

    def calibrated_wsr(self, elements: int) -> Evidence | None:
        trained = matching(self.jobs, as_in_paper(self.networks.idqnn, 2, elements=elements))
        chosen = best_trained(trained + self._calibration_trials(elements, 1))
        return self._measure(chosen, mean_estimate) if chosen else None

    def epochs_to_converge(self, method: str) -> Evidence | None:
        """The most epochs that a run took to come within 1 % of its best soft validation WSR."""
        runs = (run for job in self.jobs for run in job.trials() or [job] if run.run.history)
        own = [run for run in runs if run.run.params.get("model.name", run["method"]) == method]
        own = [run for run in own if is_long(run)] or own
        if not own:
            return None
        curves = (np.array([epoch["val/wsr_soft"] for epoch in job.run.history]) for job in own)
        epochs = max(int(np.argmax(curve >= 0.99 * curve.max())) + 1 for curve in curves)
        return Evidence(Estimate.exact(epochs), own)

    def _seeds(self, *points: Facts) -> list[Seeds] | None:
        return best_trained(*(matching(self.jobs, facts) for facts in points))

    def _calibration_trials(self, elements: int, trial: int) -> list[Result]:
        facts = as_in_paper(self.networks.idqnn, 2, elements=elements, command="calibrate")
        studies = (study.trials() for study in matching(self.jobs, facts))
        return [trials[trial] for trials in studies if len(trials) >= 2]

    def _measure(self, points: Sequence[Seeds], statistic: Statistic) -> Evidence:
        def with_networks_as(stand_in: Callable[[Seeds], np.ndarray | None]) -> Estimate | None:
            rows = [stand_in(s) if s[0]["training"] else measured(s).mean(0) for s in points]
            known = [row for row in rows if row is not None]
            return statistic(np.stack(known)) if len(known) == len(rows) else None

        jobs = [job for seeds in points for job in seeds]
        found = Evidence(_over_seeds(points, statistic), jobs, unpaired=_unpaired_seeds(points))
        # With two networks at one N, a better one of each could move the figure either way.
        sizes = [seeds[0]["elements"] for seeds in points if seeds[0]["training"]]
        if not sizes or len(set(sizes)) < len(sizes):
            return found
        alone = with_networks_as(lambda seeds: self._one_user_optimum(seeds, seeds[0]["bits"]))
        return replace(found, best_case=with_networks_as(self._best_case), ceiling=alone)

    def _best_case(self, network: Seeds) -> np.ndarray | None:
        found = self._seeds(_search_at(network[0]))
        return SEARCH_MARGIN * measured(found[0]).mean(0) if found else None

    def _one_user_optimum(self, network: Sequence[Result], bits: int | None) -> np.ndarray | None:
        """The WSR (L,) from serving the better user alone, if `network` has settled on one."""
        lasting = all(map(has_converged, network)) or self._long_trainings_keep_one_user
        if not (lasting and all(map(_serves_one_user, network))):
            return None
        runs = matching(self.reweighted, _search_at(network[0]) | {"bits": bits})
        alone = []
        for user, weight in enumerate(network[0]["weights"]):
            own = [run for run in runs if np.flatnonzero(run["weights"]).tolist() == [user]]
            if not own:
                return None
            alone.append(weight * np.max([run.rates[:, user] for run in own], axis=0))
        optimum: np.ndarray = np.max(alone, axis=0)
        return optimum

    @cached_property
    def _long_trainings_keep_one_user(self) -> bool:
        """All of them do, and one has converged at a size where two users would pay."""
        trained = (job for job in self.jobs if job["training"])
        long = [run for job in trained for run in job.trials() or [job] if is_long(run)]
        large = [run for run in long if run["elements"] >= TWO_USER_SIZE and not run["eta"]]
        return any(map(has_converged, large)) and all(map(_serves_one_user, long))


def _over_seeds(points: Sequence[Seeds], statistic: Statistic) -> Estimate | None:
    """Points with the same seeds vary together, and each such set adds its own spread.

    Pooled, a seed that only one point has would pass for a steady one at all the others.
    """
    rates = [{job["seed"]: job.wsr for job in seeds} for seeds in points]
    means = [measured(seeds).mean(0) for seeds in points]
    if (ours := statistic(np.stack(means))) is None:
        return None
    for seeds in dict.fromkeys(frozenset(own) for own in rates if len(own) > 1):
        pairs = [*zip(rates, means, strict=True)]
        rows = ([own[s] if own.keys() == seeds else mean for own, mean in pairs] for s in seeds)
        each = (statistic(np.stack(of_seed)) for of_seed in rows)
        ours = statistics.across_seeds(ours, [estimate.value for estimate in each if estimate])
    return ours


def _search_at(job: Result) -> Facts:
    place = {fact: job[fact] for fact in ("elements", "power_dbm", "eta")}
    return as_in_paper("search", job["bits"], **place)


def _best_run(by_c: dict[float, Result]) -> Result:
    return max(by_c.values(), key=lambda run: run.run.metrics["val/wsr_hard"])


def _serves_one_user(job: Result) -> bool:
    return job.run.metrics["test/unserved_share"] >= ONE_USER_SHARE


def _unpaired_seeds(points: Sequence[Seeds]) -> list[int]:
    """Those that only some of the networks at one N have; without networks, of the methods."""
    compared = [seeds for seeds in points if seeds[0]["training"]] or points
    unpaired: set[int] = set()
    for alike in grouped(compared, lambda seeds: seeds[0]["elements"]).values():
        each = [{job["seed"] for job in seeds} for seeds in alike]
        unpaired |= set.union(*each) - set.intersection(*each)
    return sorted(unpaired)
