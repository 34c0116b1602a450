# Images within larger arrays, and the transforms of `scipy.fft` on such an array.


cdef class Frame:
    """An array, (channels, ...), into which images of one shape are copied and from which they
    are read back.

    Parameters
    ----------
    array
        Real or complex, and perhaps a view of a padded array. Its lines are contiguous.
    shape
        Of the image, channels first. A complex frame takes them in pairs, unless there is one.
    margins
        Where the image begins on each axis. It is continued that far on both sides.
    """

    cdef Framing job
    cdef object array
    cdef bint single
    cdef Py_ssize_t lines

    def __init__(self, array, tuple shape, bint periodic=False, tuple margins=()):
        real = array.real
        self.array, self.single = array, real.itemsize == 4
        self.lines = array.size // array.shape[array.ndim - 1]
        self.job.grid, self.job.frame = make_grid(shape, periodic, ()), address(array)
        self.job.parts = shape[0] // len(array) if array.dtype.kind == "c" else 0
        for d in range(array.ndim - 1):
            self.job.shape[d], self.job.margin[d] = array.shape[d + 1], margins[d] if margins else 0
            self.job.stride[d] = array.strides[d] // real.itemsize

    cdef void load(self, const void* image, bint extends=False) noexcept nogil:
        """Copy an image in. Unless it `extends`, the margins are zero."""
        self.job.image, self.job.extends = <void*>image, extends
        share(filters(self.single).frame, &self.job, self.lines, grid_size(&self.job.grid))

    cdef void store(self, void* image, bint extends=False) noexcept nogil:
        """The adjoint of `load`."""
        cdef const Grid* grid = &self.job.grid
        self.job.image, self.job.extends = image, extends
        share(filters(self.single).unframe, &self.job, grid.channels * grid.lines, grid_size(grid))


@cython.final
cdef class Transform:
    """An orthonormal transform, in place in the array `work`.

    Parameters
    ----------
    frame
        Where an image lies in `work`.
    forward, inverse
        Lists of stages. A stage is a list of pieces that may run at once, and a piece is
        (function, source, target), with two views of `work`. SciPy's own workers are not used:
        they would compete with ours, and are slow to wake.
    """

    cdef readonly object work
    cdef Frame frame
    cdef void* data
    cdef Py_ssize_t size
    cdef bint single
    cdef list forward_stages, inverse_stages, stage
    cdef object failure

    def __init__(self, work, Frame frame not None, list forward, list inverse):
        self.work, self.data, self.size, self.frame = work, address(work), work.size, frame
        self.single, self.forward_stages, self.inverse_stages = frame.single, forward, inverse

    cdef int run(self, list stages) except -1 with gil:
        cdef Py_ssize_t count
        for self.stage in stages:
            count = len(self.stage)
            with nogil:
                run_pieces(transform_piece, <void*>self, count, available_threads())
            if self.failure is not None:
                failure, self.failure = self.failure, None
                raise failure
        return 0

    cdef int forward(self, const void* image, bint extends=False) except -1 nogil:
        self.frame.load(image, extends)
        return self.run(self.forward_stages)

    cdef int inverse(self, void* image, bint extends=False) except -1 nogil:
        """This destroys the spectrum."""
        self.run(self.inverse_stages)
        self.frame.store(image, extends)
        return 0

    def spectrum(self, image):
        """The transform of a contiguous image of `work`'s type, as a new array."""
        cdef const void* source = address(image)
        with nogil:
            self.forward(source)
        return self.work.copy()


cdef void transform_piece(void* context, Py_ssize_t piece, int lane) noexcept with gil:
    cdef Transform transform = <Transform>context
    try:
        function, source, target = transform.stage[piece]
        result = function(source)
        # SciPy transforms in place where it may overwrite, but does not promise to.
        if not np.may_share_memory(result, target):
            target[...] = result
    except BaseException as failure:  # Such as Ctrl-C. It cannot pass through the pool.
        transform.failure = failure
