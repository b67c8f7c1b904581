"""The Markov states, from cycles to the published result."""

import math
from functools import partial

import numpy as np

from online.core.kernel import Floats
from online.core.series import CONSTANT_RR, FEW_BEATS_DECIDE, IRREGULAR, SeriesCursor, rounded, significant
from online.core.state import Stateful
from online.markov.chain import Chain, count_steps, standardise
from online.markov.clusters import Partition, TrackedCentres, normal_centres
from online.markov.controls import chain_of, control, same_spectrum, shuffled
from online.markov.embedding import Embedding, project, rival_weights
from online.markov.results import InnerStates, StateProfile, States
from online.markov.settings import MarkovSettings
from online.results import Cycle

_STEPS_PER_INNER_STATE = 10
# If so few beats hold this share of RR's variance, the states are laid out around them.
_FEW_BEATS, _FEW_BEATS_SHARE = 3, 0.5


class MarkovStates(Stateful):
    """Describes RR intervals as a Markov chain over a few levels, and says how firmly RR stays at a level.

    The levels are clusters of the first principal component of runs of intervals. Unlike the paper, the
    window slides, states are ordered by their centres, no run holds an excluded beat, and there are two
    controls: shuffled RR, and noise with RR's spectrum.

    Parameters
    ----------
    settings
        A `MarkovSettings`. The defaults suit an adult.

    References
    ----------
    Giuliani et al., "A Markovian formalization of heart rate dynamics evinces a quantum-like hypothesis",
    Biological Cybernetics, 1996.

    Examples
    --------
    >>> from online import Cycle
    >>> from online.markov import MarkovSettings, MarkovStates
    >>> states = MarkovStates(MarkovSettings(embedding_beats=1))
    >>> for beat in range(301):
    ...     states.update(Cycle(t=0.8 * beat, rr_ms=[780.0, 800.0, 820.0][beat // 10 % 3]))
    >>> result = states.get()
    >>> result.status, result.state_count, result.stay_probability
    ('ok', 3, 0.9)
    """

    def __init__(self, settings: MarkovSettings | None = None) -> None:
        self.settings = settings or MarkovSettings()
        self._empty_window()

    def update(self, cycle: Cycle) -> None:
        """Take the next beat.

        Parameters
        ----------
        cycle
            A `Cycle`. Give every beat in order, including those that are not usable.
        """
        if self.cursor.follows_long_gap(cycle, self.settings.forget_after_gap_s):
            self._empty_window()
        score = self.embedding.push(self.cursor.advance(cycle))
        if not math.isnan(score):
            self.tracked.learn(score)

    def get(self) -> States:
        """Analyse the present window. Calling this changes no later result.

        Returns
        -------
        States
            Its values can be used if its `status` is `"ok"`.
        """
        settings, t = self.settings, self.cursor.t
        if self.cursor.irregular:
            return States(t=t, status="unreliable", reason=IRREGULAR)
        rr_ms = self.embedding.window_ms()
        mean_rr_ms = project(rr_ms, np.full(settings.embedding_beats, 1.0 / settings.embedding_beats))
        if (missing := settings.min_transitions - count_steps(mean_rr_ms)) > 0:
            needs = missing + self._beats_to_next_vector(rr_ms)
            return self.cursor.short_of_data(States, needs, settings.window_beats, "consecutive usable beats")
        if (components := self.embedding.components()) is None:
            return States(t=t, status="unreliable", reason=CONSTANT_RR)
        if _few_beats_decide(rr_ms):
            return States(t=t, status="unreliable", reason=FEW_BEATS_DECIDE)

        variances, all_weights, sd_ms = components
        weights = all_weights[0]
        pc1 = project(rr_ms, weights / sd_ms)
        standardise(pc1)
        partition = Partition(pc1, self.tracked.centres())
        if settings.automatic_states:
            partition.reduce_to_plateau(settings.plateau_gain)
        chain = Chain(pc1, partition)
        profile = chain.profile(mean_rr_ms)
        centres = np.array([state.centre_sd for state in profile])
        generator = np.random.default_rng([settings.seed, self.cursor.beats])
        unordered, linear = (
            control(
                rr_ms, weights / sd_ms, partition.count, partial(make, generator, count=settings.shuffles)
            )
            for make in (shuffled, same_spectrum)
        )
        rivals = rival_weights(variances, all_weights, chain.transitions / settings.embedding_beats)
        stays = [round(chain_of(rr_ms, it / sd_ms, partition.count).stay_probability(), 4) for it in rivals]
        stays += chain.stay_interval()
        chi_square, dof, p = chain.chi_square()
        return States(
            t=t,
            status="ok",
            transitions=chain.transitions,
            pc1_variance=significant(variances[0]),
            component_variances=rounded(variances, 6),
            pc1_weights=rounded(weights, 4),
            state_count=partition.count,
            explained_variance=significant(partition.explained_variance()),
            profile=profile,
            distances_sd=np.abs(centres[:, None] - centres).round(4).tolist(),
            current_state=int(chain.labels[-1]) if chain.labels[-1] >= 0 else None,
            transition_counts=chain.steps,
            transition_matrix=chain.matrix(),
            stay_probability=significant(chain.stay_probability()),
            non_adjacent_share=significant(chain.non_adjacent_share()),
            stay_probability_low=min(stays),
            stay_probability_high=max(stays),
            stay_probability_shuffled=unordered.stay_probability,
            non_adjacent_share_shuffled=unordered.non_adjacent_share,
            stay_probability_same_spectrum=linear.stay_probability,
            non_adjacent_share_same_spectrum=linear.non_adjacent_share,
            chi_square=chi_square,
            chi_square_dof=dof,
            chi_square_p=p,
            inside=self._inside(chain, profile, mean_rr_ms),
        )

    def _empty_window(self) -> None:
        self.cursor = SeriesCursor()
        self.embedding = Embedding(self.settings.window_beats, self.settings.embedding_beats)
        self.tracked = TrackedCentres(self.settings.states, self.settings.window_beats / 8)

    def _beats_to_next_vector(self, rr_ms: Floats) -> int:
        recent = rr_ms[::-1][: self.settings.embedding_beats]
        return self.settings.embedding_beats - int(np.cumprod(~np.isnan(recent)).sum())

    def _inside(self, outer: Chain, profile: list[StateProfile], mean_rr_ms: Floats) -> InnerStates | None:
        state, count = self.settings.inside_state, self.settings.inner_states
        if state < 0:
            state = max(range(len(profile)), key=lambda index: profile[index].beats)
        if state >= len(profile) or outer.counts[state, state] < _STEPS_PER_INNER_STATE * count:
            return None
        if profile[state].spread_sd == 0.0:
            return None
        within = np.where(outer.labels == state, outer.series, np.nan)
        start = profile[state].centre_sd + profile[state].spread_sd * normal_centres(count)
        partition = Partition(within, start)
        chain = Chain(within, partition)
        chi_square, dof, p = chain.chi_square()
        return InnerStates(
            state=state,
            transitions=chain.transitions,
            explained_variance=significant(partition.explained_variance()),
            profile=chain.profile(mean_rr_ms),
            transition_matrix=chain.matrix(),
            stay_probability=significant(chain.stay_probability()),
            non_adjacent_share=significant(chain.non_adjacent_share()),
            chi_square=chi_square,
            chi_square_dof=dof,
            chi_square_p=p,
        )


def _few_beats_decide(rr_ms: Floats) -> bool:
    usable_ms = rr_ms[~np.isnan(rr_ms)]
    squares = (usable_ms - usable_ms.sum() / len(usable_ms)) ** 2
    return bool(np.partition(squares, -_FEW_BEATS)[-_FEW_BEATS:].sum() > _FEW_BEATS_SHARE * squares.sum())
