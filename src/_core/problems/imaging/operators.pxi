# The linear maps that no transform makes diagonal, and wavelets.


cdef class Instrument(Operator):
    """K: what makes the data from the image."""

    cdef int cancel_means(self, void* p, const void* force) except -1 nogil:
        """Move p as little as makes each channel of Kᵀp + force sum to 0, if any move does."""
        with gil:
            raise NotImplementedError


cdef class Blur(Instrument):
    """Continue the image into the margins of a frame, convolve, and crop."""

    cdef Py_ssize_t channels
    cdef double flat_gain  # The sum of the kernel.

    def __init__(self, Frame frame not None, double flat_gain):
        self.rows = self.columns = grid_size(&frame.job.grid)
        self.single, self.channels = frame.single, frame.job.grid.channels
        self.flat_gain = flat_gain

    cdef int cancel_means(self, void* p, const void* force) except -1 nogil:
        cdef Py_ssize_t channel, n = self.rows // self.channels
        cdef void* part
        cdef double excess
        for channel in range(self.channels if self.flat_gain else 0):
            part = offset(p, channel * n, self.single)
            excess = total(self.single, n, offset(force, channel * n, self.single)) if force else 0
            excess = excess / self.flat_gain + total(self.single, n, part)
            blend(self.single, n, part, 1, part, 0, NULL, -excess / n)
        return 0


@cython.final
cdef class DirectBlur(Blur):
    """Sums shifted copies of the frame, taken as one long line.

    Parameters
    ----------
    first, second
        Two contiguous frames, with zeros before and after them as far as any offset reaches.
    factors
        The kernel as a product of convolutions, each of which is (offsets, weights).
    """

    cdef Frame first, second
    cdef list arrays
    cdef Correlation factors[2][3]  # For K, and for its adjoint.
    cdef int count

    def __init__(self, Frame first not None, Frame second not None, list factors, double flat_gain):
        Blur.__init__(self, first, flat_gain)
        self.first, self.second, self.count = first, second, len(factors)
        self.arrays = [(-offsets, offsets, weights) for offsets, weights in factors]
        cdef void* frames[2]
        frames[0], frames[1] = first.job.frame, second.job.frame
        for k, arrays in enumerate(self.arrays):
            for side in range(2):
                self.factors[side][k] = Correlation(
                    first.array.size, len(arrays[2]), <Py_ssize_t*>address(arrays[side]),
                    address(arrays[2]), frames[k % 2], frames[1 - k % 2],
                )

    cdef void convolve(self, const void* x, void* out, bint adjoint) noexcept nogil:
        cdef Correlation* job
        cdef int k
        self.first.load(x, not adjoint)
        for k in range(self.count):
            job = &self.factors[<int>adjoint][k]
            share(
                filters(self.single).correlate, job, spans_in(job.size),
                job.size * (1 + job.taps / 16.0),
            )
        if self.count % 2:
            self.second.store(out, adjoint)
        else:
            self.first.store(out, adjoint)

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        self.convolve(x, out, False)
        return 0

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        self.convolve(y, out, True)
        return 0


@cython.final
cdef class SpectralBlur(Blur):
    """Multiplies by `transfer`, on a periodic frame so large that nothing wraps round."""

    cdef Transform transform
    cdef object transfer
    cdef Modulation job

    def __init__(self, Transform transform not None, transfer, double flat_gain):
        Blur.__init__(self, transform.frame, flat_gain)
        self.transform, self.transfer = transform, transfer
        self.job = Modulation(transfer.size, 1, address(transfer), NULL, NULL)

    cdef void multiply_by(self, Part product) noexcept nogil:
        cdef Py_ssize_t channel
        for channel in range(self.channels):
            self.job.out = offset(self.transform.data, channel * self.job.size, self.single)
            self.job.x = self.job.out
            share(product, &self.job, spans_in(self.job.size), self.job.size)

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        self.transform.forward(x, True)
        self.multiply_by(filters(self.single).modulate)
        return self.transform.inverse(out)

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        self.transform.forward(y)
        self.multiply_by(filters(self.single).demodulate)
        return self.transform.inverse(out, True)


@cython.final
cdef class Coils(Instrument):
    """Each coil takes samples of the transform of the image times its map.

    Parameters
    ----------
    frame
        One complex image, laid out as each coil is in the transform's array, and as each map is.
    places
        Where the samples lie in that array.
    """

    cdef Frame frame
    cdef Transform transform
    cdef object maps, places
    cdef Modulation product
    cdef Sampling sampling
    cdef Buffer flat_responses

    def __init__(self, Frame frame not None, Transform transform not None, maps, places):
        self.frame, self.transform, self.maps, self.places = frame, transform, maps, places
        self.rows, self.columns = 2 * len(places), grid_size(&frame.job.grid)
        self.single, self.flat_responses = frame.single, Buffer()
        self.product = Modulation(maps[0].size, len(maps), address(maps), NULL, NULL)
        self.sampling = Sampling(
            transform.size, len(places), <Py_ssize_t*>address(places), transform.data, NULL
        )

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        cdef const FilterKernels* kernels = filters(self.single)
        self.frame.load(x)
        self.product.x, self.product.out = self.frame.job.frame, self.transform.data
        share(kernels.modulate, &self.product, spans_in(self.product.size), self.transform.size)
        self.transform.run(self.transform.forward_stages)
        self.sampling.samples = out
        share(kernels.sample, &self.sampling, self.sampling.count, self.rows)
        return 0

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        cdef const FilterKernels* kernels = filters(self.single)
        self.sampling.samples = <void*>y
        share(kernels.unsample, &self.sampling, self.sampling.count, self.transform.size)
        self.transform.run(self.transform.inverse_stages)
        self.product.x, self.product.out = self.transform.data, self.frame.job.frame
        share(kernels.demodulate, &self.product, spans_in(self.product.size), self.transform.size)
        self.frame.store(out)
        return 0

    cdef int cancel_means(self, void* p, const void* force) except -1 nogil:
        """The responses to a real and an imaginary constant are orthogonal."""
        cdef Py_ssize_t channel, pixels = grid_pixels(&self.frame.job.grid)
        cdef Py_ssize_t channels = self.frame.job.grid.channels
        cdef bint is_new = self.flat_responses.data == NULL
        cdef void* responses = self.flat_responses.reserve(
            channels * self.rows + self.columns, itemsize(self.single)
        )
        cdef void* flat = offset(responses, channels * self.rows, self.single)
        cdef void* response
        cdef void* part
        cdef double squared, product
        for channel in range(channels):
            response = offset(responses, channel * self.rows, self.single)
            if is_new:
                fill(self.single, self.columns, flat, 0)
                fill(self.single, pixels, offset(flat, channel * pixels, self.single), 1)
                self.apply(flat, response)
            squared = vector_operations(self.single).dot(self.rows, response, response)
            if squared > pixels * (4 * epsilon(self.single)) ** 2:  # If not, it is rounding error.
                product = vector_operations(self.single).dot(self.rows, response, p)
                if force:
                    part = offset(force, channel * pixels, self.single)
                    product += total(self.single, pixels, part)
                blend(self.single, self.rows, p, 1, p, -product / squared, response)
            elif force:  # Nothing answers a net force, so this point gives no bound.
                fill(self.single, self.rows, p, NAN)
        return 0


@cython.final
cdef class Wavelets(Operator):
    """Wᵀ, an orthonormal wavelet transform of any size.

    The layout is Mallat's: each level splits the corner of averages along every axis. Where a
    length is odd, its last sample passes unchanged into the averages.

    Parameters
    ----------
    bank
        The low-pass and the high-pass filter, as two rows of the type to compute in.
    """

    cdef Halving job
    cdef object bank
    cdef Py_ssize_t[:, ::1] splits  # Each row is an axis, and then the corner's shape.
    cdef Buffer scratch

    def __init__(self, tuple shape, bank, Py_ssize_t levels):
        if bank.shape[1] > LONGEST_FILTER:
            raise ValueError(f"wavelet must have at most {LONGEST_FILTER} taps.")
        self.job.grid = make_grid(shape, False, ())
        self.job.length, self.job.filters = bank.shape[1], address(bank)
        self.rows = self.columns = grid_size(&self.job.grid)
        self.single, self.bank, self.scratch = bank.itemsize == 4, bank, Buffer()
        splits, box = [], shape[1:]
        while levels and max(box) > 1:
            axes = [axis for axis, n in enumerate(box) if n > 1]
            # The splits go to and fro between two arrays, so a level needs an even number.
            splits += [(axis, *box) for axis in axes + [-1] * (len(axes) % 2)]
            levels, box = levels - 1, [(n + 1) // 2 for n in box]
        self.splits = np.array(splits, np.intp).reshape(len(splits), len(shape))

    cdef int run(self, const void* x, void* out, bint inverse) except -1 nogil:
        cdef Py_ssize_t k, split, lines, count = self.splits.shape[0]
        cdef int d, last = self.job.grid.ndim - 1
        cdef void* scratch = self.scratch.reserve(self.rows, itemsize(self.single))
        if inverse or not count:
            blend(self.single, self.rows, out, 1, x)
            x = out
        for k in range(count):
            split, lines = count - 1 - k if inverse else k, self.job.grid.channels
            self.job.axis, self.job.inverse = self.splits[split, 0], inverse
            for d in range(last + 1):
                self.job.box[d] = self.splits[split, d + 1]
                lines *= self.job.box[d] if d < last else 1
            self.job.x, self.job.out = x, out if k % 2 else scratch
            share(filters(self.single).halve, &self.job, lines, lines * self.job.box[last])
            x = self.job.out
        return 0

    cdef int apply(self, const void* x, void* out) except -1 nogil:
        return self.run(x, out, False)

    cdef int adjoint(self, const void* y, void* out) except -1 nogil:
        return self.run(y, out, True)
