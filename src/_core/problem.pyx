"""What the driver asks of a splitting: a step and a certificate."""

from libc.math cimport INFINITY
from libc.string cimport memset

from pyfast._core.linalg.vector cimport itemsize
from pyfast._core.pace cimport balancing_factor, changed_rho, costly_change


cdef class Problem:
    """A fixed-point iteration on one vector, the state.

    Lay the state out so that the method contracts in its Euclidean norm. For ADMM that is
    (Bv, y / rho), whose squared change is the combined residual divided by rho.

    A subclass sets `size`, `single` and `rho`, and overrides `step`, `certify`, `keep`, `snapshot`
    and `solution`. The rest is optional.
    """

    def __cinit__(self):
        self.check_every = 1

    cdef int start(self, void* state) except -1 nogil:
        """Write the first state. After a run of the same size, `state` holds that run's last."""
        memset(state, 0, self.size * itemsize(self.single))
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        """Take one step from `origin`, which may be extrapolated, and never overlaps `out`."""
        with gil:
            raise NotImplementedError

    cdef int sweep(
        self, Iterates* iterates, const double* momenta, int count, Progress* progress
    ) except -1 nogil:
        """Take `count` steps, step k from current + momenta[k]·(current − previous).

        This is for kernels that extrapolate as they read, or take several steps on a tile while it
        is in cache. It replaces `step` when `batch` is set and the accelerator is a momentum. It
        leaves the last two outputs in `iterates`, whose pointers it may exchange, and reports the
        progress of the last step.
        """
        with gil:
            raise NotImplementedError

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        """Measure the point that the latest step produced."""
        with gil:
            raise NotImplementedError

    cdef int keep(self, const void* state) except -1 nogil:
        """Make the point just certified the one that `solution` returns."""
        with gil:
            raise NotImplementedError

    cdef tuple snapshot(self, const void* state):
        """New arrays (x, y) of the point just certified, for a callback."""
        raise NotImplementedError

    def solution(self):
        """The arrays (x, y) of the point last kept."""
        raise NotImplementedError

    cdef Py_ssize_t check_interval(
        self, Py_ssize_t n_iter, const Certificate* certificate, double tol
    ) noexcept nogil:
        """How many steps to take before the next certificate."""
        return self.check_every

    cdef int adapt(self, const Certificate* certificate, void* state) except -1 nogil:
        """Tune the iteration, and return True if it is now a different map.

        A problem whose only parameter is `rho` overrides the next two methods in place of this.
        """
        cdef double rho = self.propose_rho(certificate)
        if rho == self.rho or not 0 < rho < INFINITY:
            return False
        self.set_rho(rho, state)
        return True

    cdef double propose_rho(self, const Certificate* certificate) noexcept nogil:
        """The step that would balance the relative residuals, or `rho` to leave it."""
        cdef double factor = balancing_factor(
            certificate.primal_residual, certificate.dual_residual
        )
        return changed_rho(self.rho, factor, costly_change())

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        """Change `rho`, rewriting `state` so that the unscaled multiplier stays as it is."""
        with gil:
            raise NotImplementedError
