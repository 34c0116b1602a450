"""Principal component pursuit: minimise ‖L‖_* + α‖S‖₁, with L + S = X where X is observed.

ADMM in its one-array form. The state is v = S + Y/ρ, from which Y/ρ = clip(v, ±α/ρ):

    L = threshold(X − S + Y/ρ, 1/ρ),    v ← v + relaxation·(X − L − S).

The dual is to maximise ⟨Y, X⟩ with ‖Y‖₂ ≤ 1 and |Y| ≤ α. This Y always meets the second
constraint, so Y / max(1, ‖Y‖₂) gives a lower bound, and (L, X − L) gives an upper one.

Gross outliers add to the objective what no L can change, so that even L = 0 has a small relative
gap. But a solution stays one when they are moved to within a cap of L. The gap of that problem,
whose data is L + clip(X − L), must be small too.
"""

from cython.parallel cimport prange
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport NAN, isfinite, isnan, sqrt
from libc.string cimport memcpy

from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport STALLED, Certificate, Iterates, Problem, Progress
from pyfast._core.problems.matrix.kernels cimport (
    MatrixKernels, Rule, Sums, address, matrix_kernels, no_sums
)
from pyfast._core.problems.matrix.pace cimport Pace, fresh_pace, has_stalled, steps_to_next_check
from pyfast._core.problems.matrix.spectrum cimport Lane, Spectrum
from pyfast._core.runtime cimport instruction_set
from pyfast._core.linalg.vector cimport itemsize, offset

import numpy as np

# The continuation of Lin, Chen and Ma, which Goldfarb, Ma and Scheinberg take over: the first
# threshold is just under the largest singular value, and each is two thirds of the one before.
cdef double FIRST_RHO = 1.25, GROWTH = 1.5
# It takes about this long, and each of its steps gains too much to be worth interrupting.
cdef Py_ssize_t CONTINUATION_STEPS = 20
# A good rho leaves the dual residual some tens of times the primal share of the gap, on noisy and
# exactly low-rank data alike. A continuation that went on from there would freeze the iterates.
cdef double CONTINUATION_BALANCE = 50, BALANCE = 30
# After it, rho moves to even out how far S and Y/ρ travel between checks, as in PDLP. Alone, that
# runs away on badly scaled columns, so the balance of the gap has the rest of the weight.
cdef double TRAVEL_WEIGHT = 0.7
cdef double SMALLEST_CHANGE = 1.3, LARGEST_CHANGE = 4
# Where the rank is low the two halves of a step hardly interfere, and over-relaxing only makes them
# overshoot. From this share of the full rank the iterates creep, and it halves the steps.
cdef double LEAST_RELAXATION = 1.2, MOST_RELAXATION = 1.85, CREEPING_RANK = 0.3
# Rounding may keep the gap from falling below these. It is not monotone, so a stall must last.
cdef double SINGLE_FLOOR = 3e-5, DOUBLE_FLOOR = 1e-11
cdef Py_ssize_t PATIENCE = 200


def survey(data):
    """The number of entries of a contiguous array that are not NaN, their Σ|x| and their Σx²."""
    cdef const MatrixKernels* kernels = matrix_kernels(instruction_set(), data.itemsize == 4)
    cdef const void* entries = address(data)
    cdef Py_ssize_t size = data.size
    cdef double totals[3]
    with nogil:
        kernels.survey(size, entries, totals)
    return int(totals[0]), totals[1], totals[2]


cdef class Pursuit(Problem):
    """Robust PCA of a C-contiguous matrix that is at least as tall as it is wide.

    Parameters
    ----------
    spikes
        The flat indices of the entries that start in S.
    norm
        The Frobenius norm of the other observed entries.
    cap
        The most that a residual counts in the second gap.
    rho
        The step, or 0 for a continuation, in which it grows at every step.
    relaxation
        0 lets it follow the rank.
    smoothing
        Nesterov's smoothing σ of both norms, over the objective; 0 for none.
    natural_rho
        The data's own scale of step. A smoothed continuation ends midway between this and 1/σ.
    tuned
        Use partial decompositions, and space the checks out.
    in_place
        No accelerator will be used, so one copy of the state is enough.
    """

    cdef readonly Spectrum spectrum
    cdef const MatrixKernels* kernels
    cdef object data
    cdef const void* entries
    cdef const Py_ssize_t[::1] spikes
    cdef Py_ssize_t n_columns
    cdef double alpha, norm, cap, relaxation, smoothing, sigma, natural_rho, travel
    cdef bint tuned, continuing, needs_whole
    cdef Pace pace

    # Of the latest step.
    cdef Buffer lane_sums
    cdef double threshold, nuclear_norm, objective, slack, infeasibility, disagreement
    cdef double capped_objective, capped_pairing  # The second is ⟨Y, L + clip(X − L)⟩.
    cdef object low_rank
    cdef void* low_rank_entries

    cdef object kept_low_rank, kept_state, kept_values, kept_vectors
    cdef void* kept_entries
    cdef Rule kept_rule
    cdef double kept_rho
    cdef bint latest_is_kept

    def __init__(
        self, data, Spectrum spectrum not None, *, double alpha, spikes, double norm, double cap,
        double rho, double natural_rho, double relaxation, double smoothing, bint tuned,
        bint in_place,
    ):
        self.size, self.n_columns, self.single = data.size, data.shape[1], data.itemsize == 4
        self.alpha, self.norm, self.cap, self.relaxation = alpha, norm, cap, relaxation
        self.continuing, self.natural_rho, self.tuned = rho == 0, natural_rho, tuned
        self.smoothing, self.sigma = smoothing, smoothing * sqrt(self.n_columns) * norm
        # Until the largest singular value is known, this bound on it stands in.
        self.rho = rho or FIRST_RHO / (norm or 1)
        self.batch = self.in_place = in_place
        self.pace = fresh_pace()

        self.data, self.entries, self.spikes = data, address(data), spikes
        self.kernels = matrix_kernels(instruction_set(), self.single)
        self.spectrum = spectrum
        spectrum.bind(self.entries, self.kernels, self.single)
        self.lane_sums = Buffer()
        self.lane_sums.reserve(spectrum.n_lanes, sizeof(Sums))
        self.low_rank, self.kept_low_rank = np.empty_like(data), np.empty_like(data)
        self.kept_state = np.empty_like(data)
        self.low_rank_entries, self.kept_entries = address(self.low_rank), address(self.kept_state)
        self.objective = self.travel = NAN

    cdef int start(self, void* state) except -1 nogil:
        cdef Py_ssize_t k, at, item = itemsize(self.single)
        Problem.start(self, state)
        for k in range(self.spikes.shape[0]):
            at = self.spikes[k]
            memcpy(offset(state, at, self.single), offset(self.entries, at, self.single), item)
        return 0

    cdef Rule rule(self, double rho, double next_rho) noexcept nogil:
        cdef double creep = min(self.spectrum.rank / (CREEPING_RANK * self.n_columns), 1)
        cdef double suited = LEAST_RELAXATION + creep * (MOST_RELAXATION - LEAST_RELAXATION)
        return Rule(
            bound=self.alpha / rho, smoothing=self.sigma / (self.sigma + 1 / rho),
            relaxation=self.relaxation or suited, carry=rho / next_rho, cap=self.cap,
        )

    cdef double imbalance(self) noexcept nogil:
        """The primal share of the gap over the dual residual; 0 if the first is only rounding."""
        cdef double share = self.slack / self.capped_objective
        cdef double rounding = FLT_EPSILON if self.single else DBL_EPSILON
        return share / self.disagreement if share > rounding else 0

    cdef double continue_rho(self) noexcept nogil:
        """The next step's rho."""
        if self.sigma > 0:
            self.continuing &= self.rho < 0.5 * sqrt(self.natural_rho / self.sigma)
        elif isfinite(self.objective):
            self.continuing &= CONTINUATION_BALANCE * self.imbalance() > 1
        return GROWTH * self.rho if self.continuing else self.rho

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        if self.sigma > 1.5 * self.smoothing * self.objective:  # In a few large moves.
            self.sigma = self.smoothing * self.objective
        cdef Rule rule = self.rule(self.rho, self.rho)
        self.spectrum.decompose(
            origin, &rule, 1 / self.rho + self.sigma, self.tuned and not self.needs_whole
        )
        self.needs_whole = self.latest_is_kept = False
        if self.continuing and not isfinite(self.objective) and self.spectrum.values[0] > 0:
            self.rho = FIRST_RHO / self.spectrum.values[0]  # No multiplier is there to keep.

        cdef Py_ssize_t k
        cdef double threshold = 1 / self.rho + self.sigma, next_rho = self.continue_rho()
        self.spectrum.prepare(threshold)
        self.nuclear_norm = 0
        for k in range(self.spectrum.rank):
            self.nuclear_norm += self.spectrum.values[k] - threshold
        self.threshold = threshold

        rule = self.rule(self.rho, next_rho)
        cdef Sums* sums = <Sums*>self.lane_sums.data
        cdef int n_lanes = self.spectrum.n_lanes
        for k in prange(n_lanes, num_threads=n_lanes, schedule="static"):
            self.advance(self.spectrum.lanes + k, origin, out, &rule, sums + k)
        self.measure(sums, n_lanes)
        self.rho = next_rho
        return 0

    cdef int sweep(
        self, Iterates* iterates, const double* momenta, int count, Progress* progress
    ) except -1 nogil:
        return self.step(iterates.current, iterates.current, progress)

    cdef int advance(
        self, Lane* lane, const void* origin, void* out, const Rule* rule, Sums* total
    ) except -1 nogil:
        """Both halves of the step, on a lane's rows."""
        cdef Py_ssize_t first, rows, row = lane.begin
        cdef const double* low_rank
        cdef Sums sums = no_sums()
        while row < lane.end:
            first, rows = row * self.n_columns, min(self.spectrum.tile_rows, lane.end - row)
            low_rank = self.spectrum.shrink(lane, row, rows)
            self.kernels.advance(
                rows * self.n_columns, offset(self.entries, first, self.single),
                offset(origin, first, self.single), low_rank, rule,
                offset(out, first, self.single), offset(self.low_rank_entries, first, self.single),
                &sums,
            )
            row += rows
        total[0] = sums
        return 0

    cdef void measure(self, const Sums* lanes, int n_lanes) noexcept nogil:
        cdef Sums sums = no_sums()
        cdef int k
        for k in range(n_lanes):
            sums.absolute += lanes[k].absolute
            sums.capped += lanes[k].capped
            sums.paired += lanes[k].paired
            sums.aligned += lanes[k].aligned
            sums.infeasible += lanes[k].infeasible
            sums.multiplier += lanes[k].multiplier
            sums.disagreement += lanes[k].disagreement
        self.objective = self.nuclear_norm + self.alpha * sums.absolute
        self.capped_objective = self.nuclear_norm + self.alpha * sums.capped
        self.capped_pairing = self.rho * (sums.aligned + sums.paired)
        self.slack = max(self.alpha * sums.capped - self.rho * sums.paired, 0)
        self.infeasibility = ratio(sqrt(sums.infeasible), self.norm)
        self.disagreement = sqrt(ratio(sums.disagreement, max(sums.multiplier, sums.disagreement)))

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        if not isfinite(self.objective):
            certificate.error = NAN
            return 0
        cdef Rule rule = self.rule(self.rho, self.rho)
        cdef double paired, norm = self.spectrum.multiplier_norm(state, &rule, &paired)
        cdef double lower_bound = max(paired, 0) / max(1 / self.rho, norm)
        certificate.objective = self.objective
        certificate.gap = max(self.objective - lower_bound, 0)
        certificate.primal_residual = self.infeasibility
        certificate.dual_residual = self.disagreement
        certificate.error = max(ratio(certificate.gap, self.objective), self.infeasibility)
        cdef double floor = SINGLE_FLOOR if self.single else DOUBLE_FLOOR
        if self.capped_objective < self.objective:
            lower_bound = self.capped_pairing / max(1, self.rho * norm)
            certificate.error = max(certificate.error, 1 - lower_bound / self.capped_objective)
            floor *= self.objective / self.capped_objective  # The state holds the whole outliers.
        if self.tuned and not self.continuing:
            self.measure_travel(state)
        # No progress may mean that the subspace has missed a singular vector.
        self.needs_whole = certificate.error > 0.9 * self.pace.error
        if has_stalled(&self.pace, floor, PATIENCE):
            certificate.verdict = STALLED
        return 0

    cdef void measure_travel(self, const void* state) noexcept nogil:
        """How far Y/ρ has come since the kept point, over how far S has."""
        cdef Rule rule = self.rule(self.rho, self.rho), kept_rule = self.kept_rule
        cdef double totals[2]
        if self.kept_rho > 0:
            kept_rule.carry = self.kept_rho / self.rho
            self.kernels.travel(
                self.size, self.entries, state, &rule, self.kept_entries, &kept_rule, totals
            )
            self.travel = sqrt(totals[1] / totals[0])

    cdef Py_ssize_t check_interval(
        self, Py_ssize_t n_iter, const Certificate* certificate, double tol
    ) noexcept nogil:
        cdef double cost = self.spectrum.norm_cost() / self.spectrum.cost
        cdef Py_ssize_t wait = steps_to_next_check(&self.pace, n_iter, certificate.error, tol, cost)
        return max(wait, CONTINUATION_STEPS - n_iter) if self.tuned else 1

    cdef double propose_rho(self, const Certificate* certificate) noexcept nogil:
        cdef double factor = (
            self.travel ** TRAVEL_WEIGHT * (BALANCE * self.imbalance()) ** (1 - TRAVEL_WEIGHT)
        )
        if self.continuing or isnan(factor) or 1 / SMALLEST_CHANGE < factor < SMALLEST_CHANGE:
            return self.rho
        return self.rho * min(max(factor, 1 / LARGEST_CHANGE), LARGEST_CHANGE)

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        cdef Rule rule = self.rule(self.rho, rho)
        self.kernels.rescale(self.size, self.entries, state, &rule)
        self.rho = rho
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        cdef Py_ssize_t rank = self.spectrum.rank, n = self.n_columns
        with gil:
            self.low_rank, self.kept_low_rank = self.kept_low_rank, self.low_rank
            self.low_rank_entries = address(self.low_rank)
            self.kept_values, self.kept_vectors = np.empty(rank), np.empty((rank, n))
            memcpy(address(self.kept_values), self.spectrum.values, rank * sizeof(double))
            self.kept_values -= self.threshold
            memcpy(address(self.kept_vectors), self.spectrum.vectors, rank * n * sizeof(double))
        memcpy(self.kept_entries, state, self.size * itemsize(self.single))
        self.kept_rho, self.kept_rule = self.rho, self.rule(self.rho, self.rho)
        self.latest_is_kept = True
        return 0

    cdef tuple separate(
        self, const void* state, Rule rule, double rho, low_rank, sparse, multiplier
    ):
        cdef const void* low_rank_entries = address(low_rank)
        cdef void* sparse_entries = address(sparse)
        cdef void* multiplier_entries = address(multiplier)
        with nogil:
            # The Lagrangian has + yᵀ(L + S − X), so y is −Y.
            self.kernels.separate(
                self.size, self.entries, state, low_rank_entries, &rule, -rho, sparse_entries,
                multiplier_entries,
            )
        return (low_rank, sparse), multiplier

    cdef tuple snapshot(self, const void* state):
        low_rank = (self.kept_low_rank if self.latest_is_kept else self.low_rank).copy()
        return self.separate(
            state, self.rule(self.rho, self.rho), self.rho, low_rank, np.empty_like(low_rank),
            np.empty_like(low_rank),
        )

    def solution(self):
        """((L, S), y), made in the workspace: call this once, when the run is over."""
        return self.separate(
            self.kept_entries, self.kept_rule, self.kept_rho, self.kept_low_rank, self.low_rank,
            self.kept_state,
        )

    def factors(self):
        """The singular values of the kept L, and its right singular vectors as rows."""
        return self.kept_values, self.kept_vectors


cdef inline double ratio(double part, double whole) noexcept nogil:
    return part / whole if part != 0 else 0
