"""AMA for total-variation denoising.

Section 7.2 of Goldstein, O'Donoghue, Setzer and Baraniuk, "Fast Alternating Direction Optimization
Methods". With the constraint ∇u − v = 0, eliminating v leaves

    u = f + div y,    y ← the projection of y + rho·∇u on the ball of radius `weight`.
"""

cimport cython
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, ceil, pow
from libc.string cimport memcpy

from pyfast._core.grid cimport Grid, address, borrow, grid_size, make_grid
from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport HANDOVER, STALLED, Certificate, Iterates, Problem, Progress
from pyfast._core.problems.imaging.norm cimport Norm
from pyfast._core.runtime cimport instruction_set, threads_for
from pyfast._core.linalg.vector cimport itemsize, offset

import numpy as np

cdef extern from "problems/imaging/sweep.h" nogil:
    const Py_ssize_t MARGIN

    ctypedef struct Denoising:
        Grid grid
        Norm norm
        Py_ssize_t stride
        double weight
        double step
        const void* image
        void* u
        void* average

    ctypedef struct Measures:
        double misfit
        double variation
        double dual

    ctypedef struct SweepKernels:
        void (*sweep)(
            const Denoising*, void*, void*, const double*, const double*, int, int
        ) noexcept nogil
        void (*recover)(const Denoising*, const void*, int) noexcept nogil
        Measures (*measure)(
            const Denoising*, const void*, const void*, double, const void*, bint, double, double,
            int,
        ) noexcept nogil

    const SweepKernels* sweep_kernels(int isa, bint single)

cdef enum:
    # Steps in one pass over memory. A volume's wavefront holds whole planes, so fewer fit in cache.
    IMAGE_BATCH = 16
    VOLUME_BATCH = 4
    # Elements between the arrays of a field, so that they fall on different sets of each cache.
    STAGGER = 2256
    # The gap falls as it will go on falling only once the momentum has built up.
    EARLIEST_HANDOVER = 200

# Pixels a thread, and pixel-steps between two looks at Ctrl-C (about 0.1 s).
cdef double GRAIN = 8192
cdef double LONGEST_PASS = 2.7e8
# The gap of Fast AMA falls about as this power of the step count, which times the checks.
cdef double DECAY = 2.3
# The largest change of the field in one step whose square float32 still holds.
cdef double LARGEST_MOVE = 1e17


cdef object aligned_zeros(Py_ssize_t size, dtype):
    """Zeros that begin on a cache line, with a margin after them."""
    block = np.zeros(size + 2 * MARGIN, dtype)
    cdef Py_ssize_t skipped = (64 - <size_t>address(block) % 64) % 64 // block.itemsize
    return block[skipped : skipped + size]


@cython.final
cdef class DenoisingAMA(Problem):
    """The state is the multiplier over the weight.

    Parameters
    ----------
    data
        The image, as (channels, ...).
    centre, spread
        The middle and the width of its range.
    coarse
        Iterate in float32 on float64 data. The certificate is still taken against the data.
    average
        The primal point is a mean of the iterates in which step k weighs k². The momentum makes u
        ring, and the mean closes the gap in a third fewer steps.
    tuned
        Check only when the gap may have closed.
    batched
        Take several steps in a pass. An accelerator that watches each step cannot.
    keep_best
        Certify the best primal point so far against the latest multiplier.
    patience
        Hand over once more steps than this seem to be needed.
    """

    cdef Denoising model
    cdef const SweepKernels* kernels
    cdef public bint wants_multiplier
    cdef int threads
    cdef Buffer spare
    cdef object data, image, scratch, average, best
    cdef const void* data_address
    cdef void* best_address
    cdef bint wide, tuned, keep_best
    cdef double centre, offset, best_objective, scale
    cdef double tol, patience, least_error
    cdef Py_ssize_t n_steps, last_gain
    cdef const void* certified  # The driver's state, which outlives every use of this.

    def __init__(
        self, data, double weight, double rho, *, Py_ssize_t members, bint isotropic,
        bint periodic, double centre, double spread, bint coarse, bint average, bint tuned,
        bint batched, bint keep_best, double tol, double patience,
    ):
        cdef Grid grid = make_grid(data.shape[0], data.shape[1:], periodic)
        cdef Py_ssize_t pixels = grid_size(&grid)
        self.data, self.data_address, self.wide = data, address(data), data.itemsize == 8
        self.centre, self.spare, self.wants_multiplier = centre, Buffer(), True
        self.single = coarse or not self.wide
        dtype = np.float32 if self.single else np.float64

        self.image = data
        if coarse:
            self.offset = self.centre
            self.image = aligned_zeros(pixels, dtype)
            np.subtract(data.reshape(-1), self.offset, out=self.image, casting="same_kind")
        self.scratch = aligned_zeros(pixels, dtype)
        self.average = aligned_zeros(pixels, dtype) if average else None
        self.best = np.empty(data.shape, dtype)
        self.best_address = address(self.best)

        cdef double step = 0
        if weight > 0 and spread > 0:
            step = min(rho / weight, LARGEST_MOVE / spread)
        cdef Py_ssize_t stride = pixels + (STAGGER if pixels > 64 * STAGGER else 0)
        self.model = Denoising(
            grid, Norm(members, isotropic), stride, weight, step,
            address(self.image), address(self.scratch), address(self.average),
        )
        # The projection leaves the field a few roundings outside the ball.
        self.scale = weight * (1 - 4 * (FLT_EPSILON if self.single else DBL_EPSILON))
        self.kernels = sweep_kernels(instruction_set(), self.single)
        self.threads = threads_for(pixels, GRAIN)

        self.size = MARGIN + grid.ndim * stride
        self.rho, self.tol, self.patience = rho, tol, patience
        self.tuned, self.keep_best, self.offers_merit = tuned, keep_best, True
        self.batch = 1
        if batched:
            self.batch = VOLUME_BATCH if grid.ndim == 3 else IMAGE_BATCH
            self.batch = max(1, <int>min(<double>self.batch, LONGEST_PASS / pixels))
        self.check_every = IMAGE_BATCH if tuned else 1
        self.best_objective = self.least_error = INFINITY

    cdef inline void* field(self, const void* state) noexcept nogil:
        return offset(state, MARGIN, self.single)

    cdef int sweep(
        self, Iterates* iterates, const double* momenta, int count, Progress* progress
    ) except -1 nogil:
        cdef double shares[IMAGE_BATCH]
        cdef int k
        for k in range(count):
            shares[k] = 3.0 / (self.n_steps + k + 3)
        self.n_steps += count
        self.kernels.sweep(
            &self.model, self.field(iterates.current), self.field(iterates.previous), momenta,
            shares, count, self.threads,
        )
        if self.merit_wanted:
            progress.merit = -self.measure(self.model.u, iterates.current).dual
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef double momentum = 0
        cdef Py_ssize_t size = self.size * itemsize(self.single)
        cdef Iterates iterates = Iterates(out, self.spare.reserve(size, 1))
        memcpy(iterates.current, origin, size)
        memcpy(iterates.previous, origin, size)
        return self.sweep(&iterates, &momentum, 1, progress)

    cdef Measures measure(self, const void* x, const void* state) noexcept nogil:
        return self.kernels.measure(
            &self.model, x, self.field(state), self.scale, self.data_address, self.wide,
            self.centre, self.offset, self.threads,
        )

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef const void* x = self.model.average
        if x == NULL:
            self.kernels.recover(&self.model, self.field(state), self.threads)
            x = self.model.u
        cdef Measures measures = self.measure(x, state)
        cdef double objective = measures.misfit + self.model.weight * measures.variation
        self.certified = state

        if not (self.keep_best and objective > self.best_objective):
            memcpy(self.best_address, x, grid_size(&self.model.grid) * itemsize(self.single))
            self.best_objective = objective

        cdef double gap = self.best_objective - measures.dual
        certificate.objective = self.best_objective
        certificate.gap = 0 if gap < 0 else gap
        certificate.error = 0 if gap <= 0 else gap / max(self.best_objective, abs(measures.dual))

        if certificate.error < 0.9 * self.least_error:
            self.least_error, self.last_gain = certificate.error, self.n_steps
        if self.n_steps >= EARLIEST_HANDOVER and self.steps_needed(certificate) > self.patience:
            certificate.verdict = HANDOVER
        elif self.n_steps > 2 * self.last_gain + 1000 and self.least_error < 1e3 * (
            FLT_EPSILON if self.single else DBL_EPSILON
        ):
            certificate.verdict = HANDOVER if self.patience < INFINITY else STALLED
        return 0

    cdef double steps_needed(self, const Certificate* certificate) noexcept nogil:
        return self.n_steps * pow(certificate.error / max(self.tol, DBL_EPSILON), 1 / DECAY)

    cdef Py_ssize_t check_interval(
        self, Py_ssize_t n_iter, const Certificate* certificate, double tol
    ) noexcept nogil:
        if not self.tuned:
            return 1
        # A check costs about four steps.
        cdef double wait = min(self.steps_needed(certificate) - n_iter, 3.0 * n_iter, 1000.0)
        return <Py_ssize_t>ceil(max(wait + n_iter / 50.0, 4.0))

    cdef int keep(self, const void* state) except -1 nogil:
        """`certify` has kept the image, and the multiplier stays in the driver's state."""
        return 0

    cdef object primal_point(self):
        return np.add(self.best, self.offset, dtype=self.data.dtype)

    cdef object multiplier(self):
        cdef Py_ssize_t ndim = self.model.grid.ndim, item = itemsize(self.single)
        field = borrow(self.field(self.certified), ndim * self.model.stride * item)
        p = np.frombuffer(field, self.best.dtype).reshape(ndim, -1)[:, : self.data.size]
        return np.multiply(p, self.scale, dtype=self.data.dtype).reshape(ndim, *self.data.shape)

    cdef tuple snapshot(self, const void* state):
        return self.primal_point(), self.multiplier()

    def solution(self):
        """Ends the solve: the workspace goes first, so that the answer adds nothing to the peak."""
        self.image = self.scratch = self.average = None
        x = self.primal_point()
        self.best = np.empty(0, self.best.dtype)
        return x, self.multiplier() if self.wants_multiplier else None
