"""A datafit plus a penalty, a point, and the duality gap that every method shares.

With θ the datafit's residual and c = Xᵀθ, the gap at the dual point s·θ is the sum of two
Fenchel–Young gaps, each non-negative: the loss's, and the penalty's φ(w) + φ*(s·c) − s·cᵀw.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from pyfast._core.problems.linear.penalty cimport (
    Balance, Numbers, at, balance_of, block_norm, block_size, bounded, conjugate_excess, is_alone,
    is_resting, l1_of, ridge_of,
)

# xⱼᵀθ is computed to within this many rounding errors of its terms, and this many more for each
# √n, since a sum of n terms wanders.
cdef double ROUNDING_ERRORS = 16
cdef double SUMMING_ERRORS = 0.25
# An ℓ₁ weight this far below ‖xⱼ‖‖θ‖ is too small for scaling θ to be of use.
cdef double NEGLIGIBLE_L1 = 1e-8


cdef Numbers numbers(const double[::1] values):
    return Numbers(&values[0], -1 if values.shape[0] > 1 else 0)


cdef struct Pardon:  # A block's balance, once what is within rounding error is forgiven.
    bint is_whole  # No violation is left.
    double pull    # What is left of ‖z‖.
    double effect  # That of the forgiven part on the gap.
    double worst   # The largest violation, over its column's norm.
    double norm    # The least of those norms.


cdef inline Pardon pardon_of(
    const Penalty* penalty, const Py_ssize_t* block, const double* w, const double* c,
    const Balance* b, double level,
) noexcept nogil:
    """`level` is the rounding error of a pull, over its column's norm."""
    if block_size(penalty, block[0]) > 1:
        return group_pardon(penalty, block, w, c, b, level)
    cdef bint is_whole = b.violation <= level * b.norm
    return Pardon(
        is_whole, b.pull, 2 * b.violation * b.size if is_whole else 0, b.violation / b.norm, b.norm
    )


cdef Pardon group_pardon(
    const Penalty* penalty, const Py_ssize_t* block, const double* w, const double* c,
    const Balance* b, double level,
) noexcept nogil:
    """Each column is forgiven its own rounding error, so that a large one hides no small one's."""
    cdef Py_ssize_t k, t, v, width = penalty.width
    cdef double l2 = ridge_of(penalty, block[0]) / at(penalty.units, block[0]) ** 2
    cdef double slope = b.l1 / b.size if b.size else 0
    cdef double unit, norm, x, violation, size, left
    cdef Pardon pardon = Pardon(True, 0, 0, 0, b.norm)
    for k in range(block_size(penalty, block[0])):
        v, violation, size = block[k], 0, 0
        unit = at(penalty.units, v)
        norm = penalty.norms[v] / unit
        if not norm:
            continue
        for t in range(v * width, (v + 1) * width):
            x = unit * w[t]
            violation, size = violation + (c[t] / unit - (l2 + slope) * x) ** 2, size + x * x
        violation = sqrt(violation)
        left = 1 - level * norm / violation if violation > level * norm else 0
        for t in range(v * width, (v + 1) * width):
            x = unit * w[t]
            pardon.pull += (slope * x + left * (c[t] / unit - (l2 + slope) * x)) ** 2
        pardon.is_whole = pardon.is_whole and not left
        pardon.effect += 2 * min(violation, level * norm) * sqrt(size)
        pardon.worst, pardon.norm = max(pardon.worst, violation / norm), min(pardon.norm, norm)
    pardon.pull = sqrt(pardon.pull)
    if not b.size:  # The ℓ₁ term then balances any pull up to its weight.
        pardon.is_whole = pardon.pull <= b.l1
        pardon.worst *= 0 if pardon.is_whole else 1 - b.l1 / pardon.pull
    return pardon


@cython.final
cdef class Objective:
    """`blocks` is an `_linear.penalty.Blocks`."""

    def __init__(self, Datafit datafit not None, blocks):
        cdef const Py_ssize_t[::1] order = blocks.order, sizes = blocks.sizes
        cdef const double[::1] norms = (
            datafit.norms if datafit.copies == 1 else datafit.norms.repeat(datafit.copies)
        )
        cdef Py_ssize_t k, n_live = 0, m = norms.shape[0], p = datafit.n_features
        cdef Buffer point = Buffer(), lists = Buffer()
        self.datafit, self._arrays = datafit, (blocks, norms, point, lists)
        self.w = point.doubles(2 * m * datafit.width)
        self.c = self.w + m * datafit.width

        for k in range(m):
            n_live += norms[k] > 0
        cdef Py_ssize_t* every = lists.indices(m + (n_live + 1 if n_live < m else 0))
        cdef Py_ssize_t* live = every + (m if n_live < m else 0)
        n_live = 0
        for k in range(m):
            every[k] = live[n_live] = k if order is None else order[k]
            n_live += norms[every[k]] > 0
        self.every, self.live = Indices(every, m), Indices(live, n_live)

        self.penalty = Penalty(
            l1=0, l2=0, width=datafit.width, is_scalar=sizes is None and datafit.width == 1,
            sizes=NULL, units=numbers(blocks.units),
            l1_factors=numbers(blocks.l1_factors), l2_factors=numbers(blocks.l2_factors),
            lower=numbers(blocks.lower), upper=numbers(blocks.upper), norms=&norms[0],
        )
        if sizes is not None:
            self.penalty.sizes = &sizes[0]
        self._support, self._features, self._marks = Buffer(), Buffer(), Buffer()
        self._terms = Buffer()
        self._support.indices(p + 1)
        if datafit.copies > 1:
            self._features.indices(p + 1)
            memset(self._marks.reserve(p, 1), 0, p)

    cdef Objective twin(self):
        """An objective that shares the point and the workspace, but not the weights l1 and l2."""
        cdef Objective twin = Objective.__new__(Objective)
        twin.datafit, twin.penalty, twin._arrays = self.datafit, self.penalty, self._arrays
        twin.every, twin.live, twin.w, twin.c = self.every, self.live, self.w, self.c
        twin._support, twin._features = self._support, self._features
        twin._marks, twin._terms = self._marks, self._terms
        return twin

    def alpha_max(self, const double[::1] c, double l1_ratio):
        """The least alpha that holds every penalised block at rest, where minus the gradient is c.

        A coefficient rests as near to zero as it may, and leaves only where a bound lets it.
        """
        cdef const Penalty* penalty = &self.penalty
        cdef const Py_ssize_t* block
        cdef Py_ssize_t v, k = 0
        cdef double rest, pull, hold, most = 0
        if c.shape[0] != self.every.count * penalty.width:
            raise ValueError("The gradient is not this objective's.")
        while k < self.every.count:
            block, v = self.every.index + k, self.every.index[k]
            k, rest = k + block_size(penalty, v), bounded(penalty, v, 0)
            if is_alone(penalty, v):
                pull = fabs(c[v]) * (rest != at(penalty.upper if c[v] > 0 else penalty.lower, v))
            else:
                pull = block_norm(penalty, block, &c[0], -1) * at(penalty.units, v)
            hold = l1_ratio * at(penalty.l1_factors, v)
            hold += (1 - l1_ratio) * at(penalty.l2_factors, v) * fabs(rest)
            most = max(most, pull / hold) if hold > 0 else most
        return most

    cdef Indices support(self) noexcept nogil:
        """The features that have a non-zero coefficient, until the next call."""
        cdef Py_ssize_t j, t, count = 0, K = self.datafit.n_outputs
        cdef Py_ssize_t* support = <Py_ssize_t*>self._support.data
        cdef const double* w = self.w
        for j in range(self.datafit.n_features):
            for t in range(j * K, (j + 1) * K):
                if w[t]:
                    support[count] = j
                    count += 1
                    break
        return Indices(support, count)

    cdef Indices features_of(self, Indices variables) noexcept nogil:
        """The distinct features of some variables, until the next call."""
        cdef Py_ssize_t j, k, count = 0
        cdef Py_ssize_t* features = <Py_ssize_t*>self._features.data
        cdef char* marks = <char*>self._marks.data
        if self.datafit.copies == 1:
            return variables
        for k in range(variables.count):
            j = features[count] = variables.index[k] // self.datafit.copies
            count += not marks[j]
            marks[j] = True
        for k in range(count):
            marks[features[k]] = False
        return Indices(features, count)

    cdef Indices near(self, double share, Buffer room) noexcept nogil:
        """The blocks that are not zero, or are pulled by more than this share of their ℓ₁ weight.
        There must be room for every variable, and one more."""
        cdef Penalty penalty = self.penalty
        cdef Py_ssize_t i, v, size, k = 0, count = 0
        cdef Py_ssize_t* listed = <Py_ssize_t*>room.data
        cdef const Py_ssize_t* block
        cdef const double* w = self.w
        cdef const double* c = self.c
        penalty.l1 *= share
        if penalty.is_scalar:
            for v in range(self.every.count):
                if w[v] or fabs(c[v]) > l1_of(&penalty, v):
                    listed[count] = v
                    count += 1
            return Indices(listed, count)
        while k < self.every.count:
            block = self.every.index + k
            v, size = block[0], block_size(&penalty, block[0])
            if block_norm(&penalty, block, c, -1) * at(penalty.units, v) > l1_of(&penalty, v) or (
                block_norm(&penalty, block, w, 1)
            ):
                for i in range(size):
                    listed[count + i] = block[i]
                count += size
            k += size
        return Indices(listed, count)

    cdef int evaluate(self) except -1 nogil:
        """Bring the datafit to w."""
        return self.datafit.evaluate(self.support(), self.w)

    cdef int move(
        self, Indices variables, const double* base, const double* step, double length
    ) except -1 nogil:
        """Go part of the way along a step, and evaluate. For a length of 1, w is there already.

        `base` and `step` list the variables, of width 1, and then the intercept. Its step is its
        response to theirs.
        """
        cdef Py_ssize_t k, m = variables.count
        for k in range(0 if length == 1 else m):
            self.w[variables.index[k]] = base[k] + length * step[k]
        for k in range(self.datafit.n_ones):
            self.datafit.intercept[k] = base[m + k] + length * step[m + k]
        return self.evaluate()

    cdef double size_of_terms(self, Indices variables) noexcept nogil:
        """Σ |wⱼ|·‖xⱼ‖, for one typical output."""
        cdef Py_ssize_t k, t, v, width = self.penalty.width
        cdef double size = 0
        if self.datafit.n_outputs == 1:  # Small problems spend much of their time here.
            for k in range(variables.count):
                size += fabs(self.w[variables.index[k]]) * self.penalty.norms[variables.index[k]]
            return size
        for k in range(variables.count):
            v = variables.index[k]
            for t in range(v * width, (v + 1) * width):
                size += fabs(self.w[t]) * self.penalty.norms[v]
        return size / sqrt(self.datafit.n_outputs)

    cdef double rounding_level(self, Indices variables) noexcept nogil:
        """The rounding error of xⱼᵀθ over ‖xⱼ‖, for a w whose support is among these."""
        cdef double terms = self.size_of_terms(variables)
        if not self.datafit.is_quadratic:
            terms += fabs(self.datafit.intercept[0])
        return DBL_EPSILON * (
            ROUNDING_ERRORS * self.datafit.curvature_scale * terms
            + (ROUNDING_ERRORS + SUMMING_ERRORS * sqrt(self.datafit.n_samples))
            * self.datafit.residual_scale
        )

    cdef double _loss_gap(self, double s) noexcept nogil:
        """A bound on the loss's Fenchel–Young gap at s·θ. It is exact for least squares.

        That gap is the divergence from the fitted means μ of the means y − s·θ. A Kullback–Leibler
        divergence is at most the χ² one, and as it is convex in s it is also under its chord.
        """
        cdef double imbalance = self.datafit.imbalance
        if s == 1 or imbalance == INFINITY:
            return imbalance
        return min(
            ((1 - s) * sqrt(max(self.datafit.pearson, 0)) + s * sqrt(imbalance)) ** 2,
            (1 - s) * max(self.datafit.value, 0) + s * imbalance,
        )

    cdef int measure(self, Indices variables, Gap* gap) except -1 nogil:
        """The gap of the problem on these variables, with the others held where they are.

        It takes the better of two dual points. One is s·(θ, −√l2·w) for the largest feasible s ≤ 1,
        which with the ridge as extra rows of X gives the lasso's usual gap. The other is θ itself.
        Least squares keeps to the first wherever that can close, as scikit-learn does.

        A block with no ℓ₁ weight needs its pull to be exactly what the ridge balances, which
        rounding never allows. So a violation within rounding error is forgiven: it does not limit
        s, and its effect on the gap is added.
        """
        cdef const Penalty* penalty = &self.penalty
        cdef double* terms = <double*>self._terms.data
        cdef double level = self.rounding_level(variables), residual = self.datafit.residual_scale
        cdef Py_ssize_t count = 0, k = 0
        cdef const Py_ssize_t* block
        cdef Balance b
        cdef Pardon pardon
        # The scale and the added effect: with nothing forgiven, as proved, and as hoped.
        cdef double[3] s = [1, 1, 1], effect = [0, 0, 0], total = [0, 0, 0]
        cdef double limit, ridge = 0, conjugate = self._loss_gap(1), hoped = conjugate, worst = 0
        cdef bint is_unpenalised, is_stationary = True, has_unpenalised = False
        cdef bint needs_conjugate = self._has_met_unpenalised or not self.datafit.is_quadratic
        cdef int way
        while k < variables.count:
            block = variables.index + k
            k += block_size(penalty, block[0])
            if is_resting(penalty, block[0], self.w):  # Most blocks are, so they go a quicker way.
                b.pull, b.l1 = fabs(self.c[block[0]]), l1_of(penalty, block[0])
                b.violation, b.norm = b.pull - b.l1, penalty.norms[block[0]]
                if b.violation <= 0:
                    continue
                if b.violation > level * b.norm and b.l1 > NEGLIGIBLE_L1 * residual * b.norm:
                    is_stationary = False
                    if b.violation > worst * b.norm:
                        worst = b.violation / b.norm
                    if b.pull * s[2] > b.l1:
                        s[2] = b.l1 / b.pull
                        s[0], s[1] = min(s[0], s[2]), min(s[1], s[2])
                    limit = 0.5 * b.violation ** 2 / ridge_of(penalty, block[0])
                    conjugate, hoped = conjugate + limit, hoped + limit
                    continue
            b = balance_of(penalty, block, self.w, self.c)
            if not (b.size or b.violation) or not b.norm:
                continue
            if (2 * count + 2) * <Py_ssize_t>sizeof(double) > self._terms.capacity:
                terms = <double*>self._terms.grow(2 * count + 64, sizeof(double))
            terms[2 * count], terms[2 * count + 1] = b.cost, b.work
            pardon = pardon_of(penalty, block, self.w, self.c, &b, level)
            count, ridge, worst = count + 1, ridge + b.ridge, max(worst, pardon.worst)
            is_unpenalised = b.l1 <= NEGLIGIBLE_L1 * residual * pardon.norm
            if is_unpenalised and not needs_conjugate:
                self._has_met_unpenalised = True
                return self.measure(variables, gap)
            is_stationary = is_stationary & pardon.is_whole
            has_unpenalised = has_unpenalised | is_unpenalised
            s[0] = min(s[0], b.l1 / b.pull if b.pull > b.l1 else 1)
            effect[1], effect[2] = effect[1] + pardon.effect, effect[2] + pardon.effect
            if pardon.is_whole:
                conjugate, hoped = conjugate + pardon.effect, hoped + pardon.effect
                continue
            limit = b.l1 / pardon.pull if pardon.pull > b.l1 else 1
            s[1] = min(s[1], limit)
            if not is_unpenalised:
                s[2] = min(s[2], limit)
            limit = INFINITY
            if needs_conjugate and hoped < INFINITY:
                limit = conjugate_excess(penalty, block, self.w, self.c, &b)
            conjugate += limit
            if is_unpenalised:
                limit = min(limit, b.violation * (b.size + b.violation / (b.norm * b.norm)))
                effect[2] += limit
            hoped += limit

        for way in range(3):
            if way and s[way] == s[way - 1]:
                total[way] = total[way - 1]
                continue
            total[way] = self._loss_gap(s[way]) + 0.5 * (1 - s[way]) ** 2 * ridge
            for k in range(count):
                total[way] += max(terms[2 * k] - s[way] * terms[2 * k + 1], 0)
        gap.proved = min(total[0], total[1] + effect[1])
        gap.hoped = total[2] + effect[2]
        if is_stationary or has_unpenalised or not self.datafit.is_quadratic:
            gap.proved, gap.hoped = min(gap.proved, conjugate), min(gap.hoped, hoped)
        gap.hoped = min(gap.hoped, gap.proved)
        gap.violation = worst / (residual or sqrt(2 * self.datafit.value) or 1)
        return 0
