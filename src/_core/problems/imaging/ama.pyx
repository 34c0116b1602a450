"""AMA for total-variation denoising.

Section 7.2 of Goldstein, O'Donoghue, Setzer and Baraniuk, "Fast Alternating Direction Optimization
Methods". With the constraint ∇u − v = 0, eliminating v leaves

    u = f + div y,    y ← the projection of y + rho·∇u on the ball of radius `weight`.
"""

cimport cython
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, ceil, pow
from libc.string cimport memcpy

from pyfast._core.grid cimport (
    Grid, Part, Sums, address, borrow, grid_size, make_grid, share, spans_per_channel
)
from pyfast._core.linalg.vector cimport VectorKernels, itemsize, offset, vector_operations
from pyfast._core.memory cimport Buffer
from pyfast._core.pace cimport Pace, StallRule, fresh_pace, has_stalled, note_check
from pyfast._core.problem cimport HANDOVER, STALLED, Certificate, Iterates, Problem, Progress
from pyfast._core.problems.imaging.norm cimport Norm, relative
from pyfast._core.runtime cimport instruction_set, threads_for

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

    ctypedef struct Sweep:
        const Denoising* problem
        void* p
        void* q
        const double* momenta
        const double* shares
        int count
        Py_ssize_t bands
        Py_ssize_t seams

    ctypedef struct Pair:
        const Denoising* problem
        const void* x
        const void* p
        const void* data
        bint wide
        double scale
        double centre
        double offset

    enum:
        MISFIT
        VARIATION
        DUAL_VALUE
        IMBALANCE

    ctypedef struct SweepKernels:
        Part sweep_bands
        Part sweep_seams
        Part recover
        Part measure

    Py_ssize_t outer_length(const Grid* grid)
    const SweepKernels* sweep_kernels(int isa, bint single)

cdef enum:
    # Steps in one pass over memory. A volume's wavefront holds whole planes, so fewer fit in cache.
    IMAGE_BATCH = 16
    VOLUME_BATCH = 4
    # Elements between the arrays of a field, so that they fall on different sets of each cache.
    STAGGER = 2256
    # The gap falls as it will go on falling only once the momentum has built up.
    EARLIEST_HANDOVER = 200
    # A gap of this many roundings that has not fallen for so many steps will fall no further.
    STALL_ROUNDINGS = 1000
    STALL_PATIENCE = 1000

# Pixel-steps for a thread, and between two looks at Ctrl-C (about 0.1 s).
cdef double GRAIN = 16384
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
    variation
        The boundary, the scale of each direction and the norm.
    dtype
        Of the iterates. The certificate is always taken against the data.
    centre, spread
        The middle and the width of the data's range.
    schedule
        "textbook" certifies every step. The others certify only when the gap may have closed:
        "stepwise" reports each step to the accelerator, "batched" takes several in a pass, and
        "averaged" also returns a mean of the iterates in which step k weighs k². The momentum
        makes u ring, and that mean closes the gap in a third fewer steps.
    patience
        Hand over once more steps than this seem to be needed.
    objective_unit, rho_unit
        What the user's objective and rho are multiples of ours by.
    """

    cdef Denoising model
    cdef Pair pair
    cdef const SweepKernels* kernels
    cdef public bint is_detailed  # Someone will read the multiplier and the primal residual.
    cdef Buffer spare
    cdef object data, image, scratch, average, best
    cdef void* best_address
    cdef bint is_textbook
    cdef double best_objective, objective_unit, tol, patience
    cdef Pace pace
    cdef Py_ssize_t n_steps
    cdef const void* before  # The output before the latest. Like `pair.p`, it is the driver's.

    def __init__(
        self, data, variation, double weight, double rho, *, dtype, double centre, double spread,
        str schedule, double tol, double patience, double objective_unit, double rho_unit,
    ):
        cdef Grid grid = make_grid(data.shape, variation.periodic, variation.scales)
        cdef Py_ssize_t pixels = grid_size(&grid)
        self.data, self.spare, self.is_detailed = data, Buffer(), True
        self.single, self.is_textbook = dtype == np.float32, schedule == "textbook"

        self.image, level = data, 0
        if dtype != data.dtype:
            self.image, level = aligned_zeros(pixels, dtype), centre
            np.subtract(data.reshape(-1), level, out=self.image, casting="same_kind")
        self.scratch = aligned_zeros(pixels, dtype)
        self.average = aligned_zeros(pixels, dtype) if schedule == "averaged" else None
        self.best = np.empty(data.shape, dtype)
        self.best_address = address(self.best)

        cdef double step = 0
        if weight > 0 and spread > 0:
            step = min(rho / weight, LARGEST_MOVE / spread)
        cdef Py_ssize_t stride = pixels + (STAGGER if pixels > 64 * STAGGER else 0)
        self.model = Denoising(
            grid, Norm(variation.members, variation.isotropic), stride, weight, step,
            address(self.image), address(self.scratch), address(self.average),
        )
        # The projection leaves the field a few roundings outside the ball.
        cdef double scale = weight * (1 - 4 * (FLT_EPSILON if self.single else DBL_EPSILON))
        self.pair = Pair(
            &self.model, NULL, NULL, address(data), data.itemsize == 8, scale, centre, level
        )
        self.kernels = sweep_kernels(instruction_set(), self.single)

        self.size, self.offers_merit = MARGIN + grid.ndim * stride, True
        self.rho, self.objective_unit = rho * rho_unit, objective_unit
        self.tol, self.patience = tol, patience
        self.batch = 1
        if schedule in ("batched", "averaged"):
            self.batch = VOLUME_BATCH if grid.ndim > 2 else IMAGE_BATCH
            self.batch = max(1, <int>min(<double>self.batch, LONGEST_PASS / pixels))
        self.check_every = 1 if self.is_textbook else IMAGE_BATCH
        self.best_objective, self.pace = INFINITY, fresh_pace()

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
        self.before = self.field(iterates.previous)

        cdef const Grid* grid = &self.model.grid
        cdef double work = <double>grid_size(grid) * count
        cdef Py_ssize_t groups = grid.channels // self.model.norm.members
        cdef Py_ssize_t threads = threads_for(work, GRAIN)
        cdef Py_ssize_t room = outer_length(grid) // (2 * count + 2)
        cdef Py_ssize_t bands = max(1, min(room, threads if groups % threads else 1))
        cdef Sweep job = Sweep(
            &self.model, self.field(iterates.current), self.field(iterates.previous), momenta,
            &shares[0], count, bands, bands if bands > 1 and grid.periodic else bands - 1,
        )
        share(self.kernels.sweep_bands, &job, groups * job.bands, work)
        share(self.kernels.sweep_seams, &job, groups * job.seams, work)
        if self.merit_wanted:
            progress.merit = -self.measure(self.model.u, iterates.current).of[DUAL_VALUE]
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef double momentum = 0
        cdef Py_ssize_t size = self.size * itemsize(self.single)
        cdef Iterates iterates = Iterates(out, self.spare.reserve(size, 1))
        memcpy(iterates.current, origin, size)
        memcpy(iterates.previous, origin, size)
        return self.sweep(&iterates, &momentum, 1, progress)

    cdef Sums measure(self, const void* x, const void* state) noexcept nogil:
        cdef const Grid* grid = &self.model.grid
        cdef Pair pair = self.pair
        pair.x, pair.p = x, self.field(state)
        cdef Py_ssize_t spans = grid.channels // self.model.norm.members * spans_per_channel(grid)
        return share(self.kernels.measure, &pair, spans, grid_size(grid))

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef const Grid* grid = &self.model.grid
        cdef const void* x = self.model.average
        self.pair.p = self.field(state)
        if x == NULL:
            x = self.model.u
            share(
                self.kernels.recover, &self.pair, grid.channels * spans_per_channel(grid),
                grid_size(grid),
            )
        cdef Sums sums = self.measure(x, state)
        cdef double objective = sums.of[MISFIT] + self.model.weight * sums.of[VARIATION]
        # Whoever asks for exactly so many steps of the textbook method wants that iterate.
        if not objective > self.best_objective or (self.is_textbook and self.tol == 0):
            memcpy(self.best_address, x, grid_size(grid) * itemsize(self.single))
            self.best_objective = objective

        cdef double dual = sums.of[DUAL_VALUE], gap = self.best_objective - dual
        certificate.objective = self.best_objective * self.objective_unit
        certificate.gap = 0 if gap <= 0 else gap * self.objective_unit
        certificate.error = 0 if gap <= 0 else gap / max(self.best_objective, abs(dual))
        certificate.dual_residual = relative(sums.of[IMBALANCE], sums.of[MISFIT])
        if self.is_detailed:
            certificate.primal_residual = self.relative_change()

        note_check(&self.pace, self.n_steps, certificate.error)
        cdef double rounding = STALL_ROUNDINGS * (FLT_EPSILON if self.single else DBL_EPSILON)
        if self.n_steps >= EARLIEST_HANDOVER and self.steps_needed(certificate) > self.patience:
            certificate.verdict = HANDOVER
        elif has_stalled(&self.pace, StallRule(rounding, STALL_PATIENCE, 1)):
            certificate.verdict = HANDOVER if self.patience < INFINITY else STALLED
        return 0

    cdef double relative_change(self) noexcept nogil:
        """Of the multiplier in the latest step, which moves it by rho·(∇u − v)."""
        cdef const VectorKernels* vectors = vector_operations(self.single)
        cdef Py_ssize_t n = self.size - MARGIN
        return relative(
            vectors.squared_distance(n, self.pair.p, self.before),
            vectors.dot(n, self.pair.p, self.pair.p),
        )

    cdef double steps_needed(self, const Certificate* certificate) noexcept nogil:
        return self.n_steps * pow(certificate.error / max(self.tol, DBL_EPSILON), 1 / DECAY)

    cdef Py_ssize_t check_interval(
        self, Py_ssize_t n_iter, const Certificate* certificate, double tol
    ) noexcept nogil:
        if self.is_textbook:
            return 1
        # A check costs about four steps.
        cdef double wait = min(self.steps_needed(certificate) - n_iter, 3.0 * n_iter, 1000.0)
        return <Py_ssize_t>ceil(max(wait + n_iter / 50.0, 4.0))

    cdef int adapt(self, const Certificate* certificate, void* state) except -1 nogil:
        """The longest step that is stable is the best."""
        return False

    cdef int keep(self, const void* state) except -1 nogil:
        """`certify` has kept the image, and the multiplier stays in the driver's state."""
        return 0

    cdef object primal_point(self):
        return np.add(self.best, self.pair.offset, dtype=self.data.dtype)

    cdef object multiplier(self):
        cdef Py_ssize_t ndim = self.model.grid.ndim
        field = borrow(self.pair.p, ndim * self.model.stride * itemsize(self.single))
        p = np.frombuffer(field, self.best.dtype).reshape(ndim, -1)[:, : self.data.size]
        y = np.multiply(p, self.pair.scale, dtype=self.data.dtype)
        return y.reshape(ndim, *self.data.shape)

    cdef tuple snapshot(self, const void* state):
        return self.point()

    def point(self):
        """The latest image and multiplier, for another method to go on from."""
        return self.primal_point(), self.multiplier()

    def solution(self):
        """Ends the solve: the workspace goes first, so that the answer adds nothing to the peak."""
        self.image = self.scratch = self.average = None
        x = self.primal_point()
        self.best = np.empty(0, self.best.dtype)
        return x, self.multiplier() if self.is_detailed else None
