# Scalar coefficients on a Gram block: ADMM finds the signs, and Newton's method the values.

cdef enum:
    MOST_SIGN_STEPS = 100
    MOST_CORRECTIONS = 50
    CHEAP_POLISH = 200  # On fewer variables even a rough solve gains more from it than it costs.


cdef inline Py_ssize_t few(Py_ssize_t support) noexcept nogil:
    """Up to this many changes of sign, corrections alone are quicker than ADMM's factor."""
    return 8 + support // 10


cdef inline Py_ssize_t manageable(Py_ssize_t support) noexcept nogil:
    """The most variables that enter in one correction; with more, most would leave again."""
    return 32 + support // 4


@cython.final
cdef class ActiveSet(InnerSolver):
    """It never raises the model, and may move any variable of the Gram block."""

    cdef Gram gram
    cdef Newton newton
    cdef SignFinder admm
    cdef Driver driver
    cdef double worst  # The largest violation, over its column's norm.
    cdef Buffer _saved, _entering, _ranked

    def __init__(self, GramSystem system not None, accelerator, double rho, double relaxation):
        self.objective, self.gram, self.newton = system.objective, system.gram, Newton(system.gram)
        self.admm = SignFinder(system, rho, relaxation)
        self.driver = Driver(self.admm, accelerator, nested=True)
        self._saved, self._entering, self._ranked = Buffer(), Buffer(), Buffer()

    cdef int solve(self, const Round* round, double goal, double budget) except -1 nogil:
        """It solves to rounding error; or, while the working set grows, up to its first gain; or,
        with the factor of an earlier ridge, up to the goal."""
        cdef Py_ssize_t _, k, v, count, most, support = 0
        cdef bint bold = True, roughly = round.stage == GROWING
        cdef double before = 0
        cdef Gap gap
        self.is_exact = True
        # After a small change of penalty, move the support along with it. Until then many variables
        # seem to violate their conditions that will not.
        if round.stage == FOLLOWING and not self._correct(0, True):
            self._correct(0, False)
        for k in range(round.variables.count):
            v = round.variables.index[k]
            support += is_free(&self.objective.penalty, v, self.objective.w[v])
        if self._find_violators(0) > few(support):
            if self._split(round.variables, roughly) and roughly:
                return True

        most = manageable(max(support, self.newton.cholesky.order))
        for _ in range(MOST_CORRECTIONS):
            count = self._find_violators(most)
            # With nothing entering a correction only refines, which must at least halve the error.
            if self.worst == 0 or (count == 0 and 0 < before < 2 * self.worst):
                break
            if self.newton.stale_solves:
                self.objective.measure(held_by(self.gram), &gap)
                if gap.hoped <= goal:
                    self.is_exact = False
                    break
            if self.objective.datafit.monitor.poll():
                break
            before = 0 if count else self.worst
            if not self._correct(min(count, most), bold):
                bold, before = False, 0
            elif roughly:
                break
        return True

    cdef int _correct(self, Py_ssize_t n_entering, bint bold) except -1 nogil:
        """One correction. False, and no change, if it was bold and did not descend."""
        self._save()
        cdef Indices entering = Indices(<Py_ssize_t*>self._entering.data, n_entering)
        if self.newton.descend(entering, bold) < 0 or not bold:
            return True
        self._restore()
        return False

    cdef int _split(self, Indices variables, bint roughly) except -1 nogil:
        """Run ADMM and polish its point. False, and no change, unless that is an improvement."""
        if not self.admm.focus(variables):
            return False
        self.driver.run(self.objective.datafit.monitor, 0, MOST_SIGN_STEPS)
        self._save()
        self.newton.forget()
        cdef double change = self.newton.move(variables, self.admm.splitting.v)
        if not (isnan(change) or roughly and change < 0 and variables.count > CHEAP_POLISH):
            change += self.newton.descend(Indices(NULL, 0), True)
        if not change < 0:
            self._restore()
        return change < 0

    cdef Py_ssize_t _find_violators(self, Py_ssize_t most) except -1 nogil:
        """Count the coefficients that would leave a corner, list the `most` worst, set `worst`."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef const double* w = self.objective.w
        cdef Py_ssize_t k, v, count = 0, m = self.gram.count
        cdef Ranked* ranked = <Ranked*>self._ranked.reserve(m, sizeof(Ranked))
        cdef Py_ssize_t* entering = self._entering.indices(m)
        # Aim well under what the certificate forgives, which its own rounding must also fit in.
        cdef double size, level = 0.25 * self.objective.rounding_level(held_by(self.gram))
        self.worst = 0
        for k in range(m):
            v = self.gram.variables[k]
            size = fabs(violation_of(penalty, v, w[v], self.objective.c[v]))
            if size > level * penalty.norms[v]:
                self.worst = max(self.worst, size / penalty.norms[v])
                if not is_free(penalty, v, w[v]):
                    ranked[count] = Ranked(size / penalty.norms[v], v)
                    count += 1
        if most:
            select_best(ranked, count, most)
        for k in range(min(count, most)):
            entering[k] = ranked[k].item
        return count

    cdef int _save(self) except -1 nogil:
        cdef double* saved = self._saved.doubles(2 * self.gram.count)
        gather(held_by(self.gram), 1, self.objective.w, saved)
        gather(held_by(self.gram), 1, self.objective.c, saved + self.gram.count)
        return 0

    cdef void _restore(self) noexcept nogil:
        cdef const double* saved = <const double*>self._saved.data
        scatter(held_by(self.gram), 1, saved, self.objective.w)
        scatter(held_by(self.gram), 1, saved + self.gram.count, self.objective.c)
