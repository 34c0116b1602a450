# The direction of an interior-point step: Mehrotra's predictor and corrector, then Gondzio's.

cdef enum:
    FEW_SOLVES = 3

# A cautious step removes the residuals only as fast as the duality measure falls, but this share of
# them at least.
cdef double LEAST_REMOVAL = 0.5
# A step aims at no more than this multiple of the duality measure.
cdef double MOST_RISE = 10
# A factor whose solution is this much closer than needed vouches for the next one.
cdef double TRUSTED = 0.1
# Complementarity is not driven below this share of what `tol` asks, since that only spoils the
# system that has to remove the residuals.
cdef double LEAST_GAP = 1e-12
# Gondzio's correctors cost a solve each. A step that is not this long gets one for each so many
# solves that a factorisation costs, and a short step gets two more.
cdef double LONG_STEP = 0.9
cdef double SHORT_STEP = 0.25
cdef double SOLVES_PER_CORRECTOR = 3
cdef double MOST_CORRECTORS = 3


cdef inline double cube(double value) noexcept nogil:
    return value * value * value


@cython.final
cdef class PredictorCorrector:
    cdef NewtonSystem system
    cdef Program program
    cdef Buffer _aims
    cdef bint was_trusted  # The last corrector went unrefined.

    def __init__(self, NewtonSystem system not None):
        self.system, self.program, self._aims = system, system.program, Buffer()

    cdef inline double product(self, const double* s, Py_ssize_t c, Lengths lengths) noexcept nogil:
        """s·z on one side, after a step."""
        cdef const Inequality* side = &self.system.sides[c]
        cdef const double* z = s + self.system.count
        return (s[c] + lengths.primal * side.ds) * (z[c] + lengths.dual * side.dz)

    cdef int find_step(
        self, const double* s, const double* z, double tol, bint is_cautious, Lengths* lengths
    ) except -1 nogil:
        """Leave the direction in the system, which must be factored, and write its lengths."""
        cdef Py_ssize_t c, count = self.system.count
        cdef Inequality* sides = self.system.sides
        cdef double total = 0, primal = 0, mu = self.system.mu
        for c in range(count):
            sides[c].aim = -s[c] * z[c]
        # The predictor only steers the corrector, so it needs refinement only if that needs much.
        cdef Refinement seen = self.system.refinement
        self.system.find_direction(s, z, seen.n_solves > FEW_SOLVES or not count, lengths)
        if not count:
            return 0
        cdef Lengths affine = Lengths(min(lengths.primal, 1), min(lengths.dual, 1))
        for c in range(count):
            total += self.product(s, c, affine)
            primal += z[c] * fabs(sides[c].residual)
        cdef double target = mu * cube(clip(total / (count * mu), 0, 1))
        target = max(target, min(mu, LEAST_GAP * tol * self.system.judge.gap_scale / count))
        # Where y has far to grow, s·z must not fall below what the residuals that the step will
        # leave add to the gap, or the boundary blocks every later step.
        target = max(target, min((1 - affine.primal) * primal / count, MOST_RISE * mu))
        for c in range(count):
            sides[c].aim += target - sides[c].ds * sides[c].dz
        if is_cautious:
            self.system.shrink_residuals(max(1 - target / mu, LEAST_REMOVAL))
        self.was_trusted = not self.was_trusted and seen.n_solves == 1 and seen.remaining < TRUSTED
        self.system.find_direction(s, z, not self.was_trusted, lengths)

        cdef double solves = self.program.kkt.factor_cost / (
            self.system.refinement.n_solves
            * (self.program.kkt.solve_cost + self.program.kkt.product_cost)
        )
        cdef int _, extra = 2 * (min(lengths.primal, lengths.dual) < SHORT_STEP)
        for _ in range(<int>min(extra + solves / SOLVES_PER_CORRECTOR, MOST_CORRECTORS)):
            if min(lengths.primal, lengths.dual) > LONG_STEP:
                break
            if not self.recenter(s, z, target, lengths):
                break
        return 0

    cdef int recenter(
        self, const double* s, const double* z, double target, Lengths* lengths
    ) except -1 nogil:
        """Aim the products that would block a longer step at the target; False if in vain."""
        cdef Py_ssize_t c, count = self.system.count, size = self.program.size
        cdef Inequality* sides = self.system.sides
        cdef double* saved = self._aims.doubles(size + 2 * count)
        cdef Lengths before = Lengths(min(lengths.primal, 1), min(lengths.dual, 1))
        cdef Lengths full = lengths[0]
        cdef Lengths longer = Lengths(min(before.primal + 0.3, 1), min(before.dual + 0.3, 1))
        cdef double product
        copy(size, self.system.direction, saved + 2 * count)
        for c in range(count):
            saved[2 * c], saved[2 * c + 1] = sides[c].ds, sides[c].dz
            product = self.product(s, c, longer)
            sides[c].aim += max(clip(product, target / 10, 10 * target) - product, -10 * target)
        self.system.find_direction(s, z, self.system.refinement.n_solves > 1, lengths)
        if min(lengths.primal, 1) + min(lengths.dual, 1) >= before.primal + before.dual:
            return True
        copy(size, saved + 2 * count, self.system.direction)
        for c in range(count):
            sides[c].ds, sides[c].dz = saved[2 * c], saved[2 * c + 1]
        lengths[0] = full
        return False
