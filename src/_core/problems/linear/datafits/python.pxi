# A loss on rows that are elsewhere, as in Dask's chunks.


@cython.final
cdef class PythonDatafit(Datafit):
    """A loss whose sums over the rows are made in Python. See `Source` in `_linear/datafits.py`."""

    cdef object source
    cdef object w

    def __init__(self, source):
        super().__init__(
            source.n_rows, len(source.means), source.n_outputs, source.is_quadratic,
            source.seeks_level,
        )
        self.source, self.has_output_axis = source, source.has_output_axis
        self.saturated = source.saturated
        self.means, self.norms, self.deviations = source.means, source.norms, source.deviations
        self.residual_scale = self.curvature_scale = source.residual_scale
        self.offsets, self.has_hessian = np.zeros(self.n_features), source.has_hessian
        from_array(self.n_outputs, source.start, self.intercept if self.n_ones else self.origin)
        self.w = np.zeros((self.n_features, self.n_outputs))
        self._measure()
        self.fit_intercept(1e-20 * self.residual_scale)
        self._set_null_model()
        self.null_gradient = np.array(self.descent(), order="C").reshape(-1)

    cdef descent(self):
        return self.source.descent(to_array(self.n_outputs, self.intercept_step))

    cdef int _predict(self, Indices features, const double* w) except -1 nogil:
        with gil:
            self.w = to_array(self.n_features * self.n_outputs, w).reshape(-1, self.n_outputs)
        return 0

    cdef int _sum_loss(self) except -1 nogil:
        with gil:
            intercept = to_array(self.n_outputs, self.intercept)
            self.value, self.pearson, totals, corner = self.source.evaluate(self.w, intercept)
            self.mass = 1
            if self.n_ones:
                from_array(self.n_outputs, totals, self.totals)
                from_array(corner.size, corner.ravel(), self.corner)
        return 0

    cdef int _correlate(self, Indices features, double* c) except -1 nogil:
        with gil:
            return from_array(self.n_features * self.n_outputs, self.descent().ravel(), c)

    cdef int _find_rises(
        self, Indices features, const double* w, const double* b, Rises* rises
    ) except -1 nogil:
        with gil:
            direction = to_array(self.n_features * self.n_outputs, w).reshape(-1, self.n_outputs)
            rises.most, rises.least = self.source.rises(direction, to_array(self.n_outputs, b))
        return 0

    cdef int hessian(
        self, Indices variables, Py_ssize_t first_new, double* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t order = self.n_ones + variables.count
        with gil:
            listed = np.array(<Py_ssize_t[:variables.count]><Py_ssize_t*>variables.index)
            block = np.asarray(<double[:order, :stride]>out)
            block[first_new:, :order] = self.source.hessian(listed, first_new).T
        return 0
