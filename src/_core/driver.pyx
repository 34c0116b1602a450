"""The one loop: step, accelerate, certify, adapt."""

cimport cython
from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.string cimport memcpy

from pyfast._core.monitor cimport Record
from pyfast._core.problem cimport (
    DIVERGED, DUAL_INFEASIBLE, MAX_ITER, PRIMAL_INFEASIBLE, RUNNING, SOLVED, STALLED, Progress
)
from pyfast._core.linalg.vector cimport itemsize, vector_operations

cdef enum:
    LARGEST_BATCH = 64
    # Steps from the start to the first change of rho. Each change makes the next wait half as long
    # again, so rho is constant for ever longer stretches and the fixed-step theory takes over.
    FIRST_ADAPTATION = 4

# In the order of `Status`.
STATUS_NAMES = (
    "running", "solved", "max_iter", "time_limit", "stopped", "diverged",
    "primal_infeasible", "dual_infeasible", "stalled", "handover",
)


@cython.final
cdef class Driver:
    """Iterates a problem under an accelerator. It can run again, and then allocates nothing.

    Parameters
    ----------
    adapt_rho
        Let the problem `adapt`, which is mostly to change `rho`.
    keep_last
        Keep the latest finite point, not the one with the least error.
    nested
        The runs are part of another problem's step, and stay out of the history.
    """

    def __init__(
        self,
        Problem problem not None,
        Accelerator accelerator=None,
        *,
        bint adapt_rho=False,
        bint keep_last=False,
        bint nested=False,
    ):
        self.problem = problem
        self.accelerator = Accelerator() if accelerator is None else accelerator
        self._adapt_rho = adapt_rho
        self._keep_last = keep_last
        self._nested = nested
        self._first = Buffer()
        self._second = Buffer()

    def solve(self, Monitor monitor not None, double tol, Py_ssize_t max_iter):
        """Run without the GIL, and return the name of the status."""
        cdef int status
        with nogil:
            status = self.run(monitor, tol, max_iter)
        return STATUS_NAMES[status]

    @property
    def error(self):
        """That of the point that the problem has kept."""
        return self.best.error

    @property
    def certificate(self):
        """The measures of the point that the problem has kept."""
        return {
            "objective": self.best.objective,
            "gap": self.best.gap,
            "primal_residual": self.best.primal_residual,
            "dual_residual": self.best.dual_residual,
            "error": self.best.error,
        }

    cdef int run(self, Monitor monitor, double tol, Py_ssize_t max_iter) except -1 nogil:
        """Iterate from the problem's start until a certificate or a limit gives a `Status`."""
        self._begin()
        cdef Py_ssize_t due = 0 if self.problem.certifies_start else self.problem.check_every
        cdef int halt, status = RUNNING
        while status == RUNNING:
            due = min(due, max_iter)
            halt = RUNNING
            while self.n_iter < due and not halt:
                halt = self._sweep(due) if self._sweeps else self._step(due)
                halt = halt or monitor.poll()

            # A certificate outranks a limit: what is solved on the last step is solved.
            status = self._check(monitor, tol) or halt or monitor.poll()
            if status == RUNNING and self.n_iter >= max_iter:
                status = MAX_ITER
            if status == RUNNING and self._adapt_rho:
                self._adapt()
            due = self.n_iter + max(1, self.problem.check_interval(self.n_iter, &self._latest, tol))

        if not self._nested:
            monitor.end_run(self.n_iter, self.accelerator.accepted, self.accelerator.rejected)
        return status

    cdef int _begin(self) except -1 nogil:
        cdef Py_ssize_t size = self.problem.size, item = itemsize(self.problem.single)
        if self.iterates.current == self._second.data:
            self._first.swap(self._second)  # `start` is promised the last run's state.
        self.iterates.current = self.iterates.previous = self._first.reserve(size, item)
        self.problem.merit_wanted = self.problem.offers_merit and self.accelerator.reads_merit
        self.problem.start(self.iterates.current)

        self._sweeps = self.problem.batch > 0 and self.accelerator.is_momentum
        if not (self._sweeps and self.problem.in_place and self.accelerator.is_plain):
            self.iterates.previous = self._second.reserve(size, item)
            if self._sweeps:
                memcpy(self.iterates.previous, self.iterates.current, size * item)

        self.accelerator.prepare(
            size, self.problem.split, self.problem.single, self.problem.merit_wanted
        )
        self.n_iter = 0
        self._has_best = False
        self._next_adaptation = self._adaptation_wait = FIRST_ADAPTATION
        return 0

    cdef int _step(self, Py_ssize_t limit) except -1 nogil:
        """Step from the accelerator's point; if that fails, take the plain step in its place."""
        cdef void* current = self.iterates.current
        cdef void* out = self.iterates.previous
        cdef const void* origin = self.accelerator.origin(&self.iterates)
        cdef double rho = self.problem.rho
        cdef Progress progress
        while True:
            progress = Progress(residual=-1, merit=NAN)
            self.problem.step(origin, out, &progress)
            self.n_iter = min(self.n_iter + 1, limit)
            if progress.residual < 0 and not self.accelerator.is_plain:
                progress.residual = vector_operations(self.problem.single).squared_distance(
                    self.problem.size, out, origin
                )
            if origin == current or self.accelerator.accepts(&progress):
                break
            origin = current
            self.accelerator.retreat()

        self.iterates = Iterates(current=out, previous=current)
        if not isfinite(progress.residual):
            return DIVERGED
        if self.problem.rho == rho:
            self.accelerator.observe(origin, &self.iterates, &progress)
        else:  # A step of a continuation, whose successor is a different map.
            self.accelerator.reset()
        return RUNNING

    cdef int _sweep(self, Py_ssize_t limit) except -1 nogil:
        """Hand a fused kernel the momenta of its next steps."""
        cdef double momenta[LARGEST_BATCH]
        cdef int k, count = min(limit - self.n_iter, self.problem.batch, LARGEST_BATCH)
        cdef Progress progress = Progress(residual=-1, merit=NAN)
        for k in range(count):
            momenta[k] = self.accelerator.next_momentum()
        self.problem.sweep(&self.iterates, momenta, count, &progress)
        self.n_iter += count
        if not isfinite(progress.residual):
            return DIVERGED
        self.accelerator.observe(NULL, &self.iterates, &progress)
        return RUNNING

    cdef int _check(self, Monitor monitor, double tol) except -1 nogil:
        """Certify the latest output, keep it if it is the best, and judge it."""
        cdef Certificate* latest = &self._latest
        latest[0] = Certificate(NAN, NAN, NAN, NAN, INFINITY, RUNNING)
        self.problem.certify(self.iterates.current, latest)

        cdef int status = latest.verdict
        if isnan(latest.error):
            status = DIVERGED
        elif tol > 0 and latest.error <= tol:
            status = SOLVED
        elif tol == 0 and status == STALLED:
            status = RUNNING

        # A proof of infeasibility is the answer, whatever its error.
        cdef bint conclusive = status == PRIMAL_INFEASIBLE or status == DUAL_INFEASIBLE
        cdef bint better = status != DIVERGED and (
            self._keep_last or conclusive or latest.error <= self.best.error
        )
        if better or not self._has_best:
            self.problem.keep(self.iterates.current)
            self.best = latest[0]
            self._has_best = True

        if not self._nested:
            monitor.record(
                Record(
                    self.n_iter, latest.objective, latest.gap, latest.primal_residual,
                    latest.dual_residual, latest.error, self.problem.rho,
                    self.accelerator.accepted, self.accelerator.rejected,
                ),
                self.problem,
                self.iterates.current,
            )
        return status

    cdef int _adapt(self) except -1 nogil:
        if self.n_iter < self._next_adaptation:
            return 0
        if self.problem.adapt(&self._latest, self.iterates.current):
            # The iteration is now a different map, so what was learnt of the old one misleads.
            self.accelerator.reset()
            self._adaptation_wait += self._adaptation_wait // 2
            self._next_adaptation = self.n_iter + self._adaptation_wait
        return 0
