"""What the driver asks of an accelerator: where to start the next step."""

from libc.math cimport isfinite

from pyfast._core.linalg.vector cimport itemsize, vector_operations


cdef class Accelerator:
    """Chooses each step's origin from vectors and residual norms alone. This one never moves it.

    The driver calls `origin`, steps from there, and calls `observe`. If the origin was not
    `iterates.current` it first asks `accepts`; on a refusal it calls `retreat` and steps from
    `iterates.current` instead.

    A momentum overrides `next_momentum` and sets `is_momentum`; anything else overrides `origin`.
    """

    def __cinit__(self):
        self.is_plain = self.is_momentum = type(self) is Accelerator
        self.point = Buffer()

    cdef int prepare(
        self, Py_ssize_t size, Py_ssize_t split, bint single, bint has_merit
    ) except -1 nogil:
        """Begin a run on vectors of this shape."""
        self.size, self.split, self.single, self.has_merit = size, split, single, has_merit
        self.vectors = vector_operations(single)
        self.accepted = self.rejected = 0
        self.reset()
        return 0

    cdef void reset(self) noexcept nogil:
        """Forget the past. `iterates.previous` means nothing until after the next step."""

    cdef double next_momentum(self) noexcept nogil:
        """The momentum of the next step. A fused sweep asks for several before it reports."""
        return 0

    cdef const void* origin(self, const Iterates* iterates) except NULL nogil:
        """`iterates.current`, or a vector of this accelerator's: the step overwrites `previous`."""
        cdef double momentum = self.next_momentum()
        if momentum == 0:
            return iterates.current
        cdef void* point = self.point.reserve(self.size, itemsize(self.single))
        self.vectors.extrapolate(self.size, iterates.current, iterates.previous, momentum, point)
        return point

    cdef bint accepts(self, const Progress* progress) noexcept nogil:
        """Whether the step from an extrapolated origin may stand."""
        return isfinite(progress.residual)

    cdef void retreat(self) noexcept nogil:
        """Take back the extrapolation that `origin` counted as accepted."""
        self.accepted -= 1
        self.rejected += 1
        self.reset()

    cdef int observe(
        self, const void* origin, const Iterates* iterates, const Progress* progress
    ) except -1 nogil:
        """Learn from the step from `origin` (NULL after a sweep) to `iterates.current`."""
        return 0
