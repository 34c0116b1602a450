# Groups and rows of W on a Gram block: ADMM, and Newton's method where that falls short.

cdef double POLISH_FACTORS = 40  # A polish costs about as much as this many factors.
cdef double STUCK_SHARE = 0.1    # ADMM is stuck if all its steps leave more than this of the gap.


cdef int is_stuck(Objective objective, const Round* round) except -1 nogil:
    cdef Gap gap
    objective.measure(round.variables, &gap)
    return not gap.hoped <= STUCK_SHARE * round.gap


@cython.final
cdef class PolishedADMM(InnerSolver):
    cdef GramSystem system
    cdef ADMMSolver solver
    cdef BlockNewton newton
    cdef Buffer _shifts

    def __init__(self, GramSystem system, ADMMSolver solver not None, DescentSolver descent):
        self.newton, self._shifts = BlockNewton(system, descent), Buffer()
        self.objective, self.system, self.solver = system.objective, system, solver

    cdef int solve(self, const Round* round, double goal, double budget) except -1 nogil:
        if self.solver.solve(round, goal, budget):
            return True
        if self.objective.datafit.monitor.poll() or not self._pays_to_polish(round, budget):
            return False
        if not self.objective.datafit.is_quadratic:
            self._make_convex(round.variables)
        return self.newton.solve(round, goal, MOST_POLISH_STEPS)

    cdef int _pays_to_polish(self, const Round* round, double steps) except -1 nogil:
        """It does if ADMM is stuck, or would take longer to run again."""
        cdef double m = round.variables.count
        cdef double again = steps * GRAM_ENTRY_TIME * m * m * self.objective.penalty.width
        return (
            POLISH_FACTORS * factor_time(m) < max(again, NEGLIGIBLE_TIME)
            or is_stuck(self.objective, round)
        )

    cdef int _make_convex(self, Indices variables) except -1 nogil:
        """Cancellation can leave a likelihood's Hessian indefinite, and its model with no minimum.
        Then raise the diagonal, and go back to where ADMM started."""
        cdef Py_ssize_t k
        cdef double* shifts = self._shifts.doubles(variables.count)
        clear(variables.count, shifts)
        if not factor_definite(self.system, variables, shifts, LEAST_RIDGE):
            return 0
        if shifts[0] > LEAST_RIDGE * self.system.diagonal(variables.index[0]):
            for k in range(variables.count):
                self.system.gram.raise_diagonal(variables.index[k], shifts[k])
            self.solver.admm.adopt(
                self.solver.admm.splitting.base, self.solver.admm.splitting.base_pull
            )
        return 0
