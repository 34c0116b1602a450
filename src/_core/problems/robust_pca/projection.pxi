# The robust coordinates of a row x in fitted components V, with singular values σ.
#
# Holding V and σ fixed, what a row contributes to the objective of robust PCA is
#
#     ½‖c‖² + α‖x − Vᵀc‖₁,    where ‖c‖² = Σ cₖ²/σₖ,
#
# and the rows of L minimise it. Beyond a radius R that holds all of those, the first term goes on
# as R‖c‖ − R²/2, so that a larger row is not shrunk. The dual is to maximise ⟨y, x⟩ − ½‖Vy‖²_* with
# |y| ≤ α and ‖Vy‖_* ≤ R, where ‖g‖²_* = Σ σₖgₖ². The iteration is that of `RobustADMM`, and as
# there, a gross outlier counts no more than a cap in the gap.

cdef double ROW_RELAXATION = 1.6  # The usual best, here too.
cdef double ROW_FIRST_RHO = 3  # In units of alpha over the row's mean magnitude.
# Rho follows the travel, as in the fit. The shares of the gap alone would run away on a row with
# many missing entries. These took the fewest steps over video, tabular and synthetic rows.
cdef double ROW_TRAVEL_WEIGHT = 0.85, TRAVEL_BIAS = 0.55, WIDEST_BALANCE = 100
cdef RhoRule ROW_RHO_RULE = RhoRule(dead_band=2, largest_change=30)
cdef double WAIT_GROWTH = 1.2  # Changes grow rarer, so that the fixed-step theory takes over.
cdef double ROW_CAP = 10  # In units of the entries of the largest fitted row.
cdef enum:
    CHECK_EVERY = 5  # A check costs half a step.
    NEWTON_STEPS = 50  # Never reached: the secular equation is close to linear.


cdef struct OpenRow:
    Py_ssize_t index
    double rho
    double next_rho
    double marked_rho  # That of its state in `marks`.
    double wait  # The checks between two looks at rho.
    double waited
    double error  # Of its answer so far.
    ResidualSums sums  # Of the latest step.


@cython.final
cdef class RowProjection(Problem):
    """Projects some rows together, so that one pass over the components serves them all.

    Each row has its own rho and leaves when its own gap is within `tol`, so that its answer does
    not depend on its neighbours. The answers are written to `out`.
    """

    cdef const EntryKernels* kernels
    cdef const double[:, ::1] components, data
    cdef const double[::1] values
    cdef double[:, ::1] out
    cdef double alpha, radius, tol, cap
    cdef Py_ssize_t n, rank, n_open
    cdef Buffer space, row_space
    cdef OpenRow* rows  # The open ones. The arrays below have a row for each.
    cdef double* wide
    cdef double* coordinates
    cdef double* images  # Of the multipliers under V.
    cdef double* unwanted  # For the copy of a fitted row that the kernel writes.
    cdef double* marks  # The state of every row, when its rho was last looked at.

    def __init__(self, data, components, values, out, double alpha, double radius, double tol):
        self.data, self.components, self.values, self.out = data, components, values, out
        self.alpha, self.radius, self.tol = alpha, radius, tol
        self.n_open, self.n, self.rank = len(data), data.shape[1], len(values)
        self.cap = ROW_CAP * radius * sqrt(self.values[0] / self.n)
        self.size, self.check_every, self.batch, self.in_place = data.size, CHECK_EVERY, 1, True
        self.kernels = entry_kernels(instruction_set(), False)
        self.space, self.row_space = Buffer(), Buffer()
        self.wide = self.space.doubles(2 * self.size + 2 * self.n_open * self.rank + self.n)
        self.coordinates = self.wide + self.size
        self.images = self.coordinates + self.n_open * self.rank
        self.unwanted = self.images + self.n_open * self.rank
        self.marks = self.unwanted + self.n
        clear(self.size, self.marks)

        cdef Py_ssize_t i
        cdef double totals[3]
        cdef double rho
        self.rows = <OpenRow*>self.row_space.reserve(self.n_open, sizeof(OpenRow))
        for i in range(self.n_open):
            self.kernels.survey(self.n, &self.data[i, 0], totals)
            rho = ROW_FIRST_RHO * alpha * totals[0] / totals[1] if totals[1] else 1
            self.rows[i] = OpenRow(i, rho, rho, rho, 1, 0, INFINITY, no_sums())

    cdef SparseStep rule(self, const OpenRow* row) noexcept nogil:
        return SparseStep(
            bound=self.alpha / row.rho, smoothing=0, relaxation=ROW_RELAXATION,
            carry=row.rho / row.next_rho, cap=self.cap,
        )

    cdef int narrow(self, double* out) except -1 nogil:
        """V times each row of `wide`."""
        return blas.gemm(
            c"T", c"N", self.rank, self.n_open, self.n, 1, &self.components[0, 0], self.n,
            self.wide, self.n, 0, out, self.rank,
        )

    cdef void shrink(self, double* b, double rho) noexcept nogil:
        """The prox of the first term. Its gradient is cₖ/(s·σₖ), where s = max(1, ‖c‖/R)."""
        cdef Py_ssize_t k, rank = self.values.shape[0]
        cdef double s = 1, sigma, divisor, term, squares, slope
        for _ in range(NEWTON_STEPS):  # On the reciprocal of the gradient's norm, a concave one.
            squares = slope = 0
            for k in range(rank):
                sigma = self.values[k]
                divisor = s * sigma + 1 / rho
                term = sigma * (b[k] / divisor) ** 2
                squares += term
                slope += term * sigma / divisor
            if squares <= self.radius * self.radius * (1 + 1e-14):
                break
            s += (sqrt(squares) / self.radius - 1) * squares / slope
        for k in range(rank):
            b[k] /= 1 + 1 / (s * self.values[k] * rho)

    cdef int sweep(
        self, Iterates* iterates, const double* momenta, int count, Progress* progress
    ) except -1 nogil:
        cdef Py_ssize_t i, n = self.n
        cdef double* state = <double*>iterates.current
        cdef OpenRow* row
        cdef SparseStep rule
        for i in range(self.n_open):
            row = self.rows + i
            rule = self.rule(row)
            self.kernels.target(
                n, &self.data[row.index, 0], state + row.index * n, &rule, self.wide + i * n
            )
        self.narrow(self.coordinates)
        for i in range(self.n_open):
            self.shrink(self.coordinates + i * self.rank, self.rows[i].rho)
        blas.gemm(
            c"N", c"N", n, self.n_open, self.rank, 1, &self.components[0, 0], n, self.coordinates,
            self.rank, 0, self.wide, n,
        )
        for i in range(self.n_open):
            row = self.rows + i
            rule = self.rule(row)
            row.sums, row.rho = no_sums(), row.next_rho
            self.kernels.advance(
                n, &self.data[row.index, 0], state + row.index * n, self.wide + i * n, &rule,
                state + row.index * n, self.unwanted, &row.sums,
            )
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        """Judge the open rows, and close those that are done."""
        cdef Py_ssize_t i, n = self.n, n_open = 0
        cdef double imbalance
        cdef OpenRow* row
        cdef SparseStep rule
        for i in range(self.n_open):
            row = self.rows + i
            rule = self.rule(row)
            self.kernels.multiplier(
                n, &self.data[row.index, 0], <const double*>state + row.index * n, &rule,
                self.wide + i * n,
            )
        self.narrow(self.images)
        certificate.error = 0
        for i in range(self.n_open):
            row = self.rows + i
            imbalance = self.judge(i)
            certificate.error = max(certificate.error, row.error)
            if row.error > self.tol:
                self.adapt_row(row, <const double*>state + row.index * n, imbalance)
                self.rows[n_open] = row[0]
                n_open += 1
        self.n_open = n_open
        return 0

    cdef double judge(self, Py_ssize_t i) noexcept nogil:
        """Keep a row's coordinates if their gap is the least so far.

        Returns the misfit's share of the gap over the other term's.
        """
        cdef OpenRow* row = self.rows + i
        cdef const double* coordinates = self.coordinates + i * self.rank
        cdef Py_ssize_t k
        cdef double size = 0, dual_size = 0
        for k in range(self.rank):
            size += coordinates[k] ** 2 / self.values[k]
            dual_size += self.values[k] * self.images[i * self.rank + k] ** 2
        size, dual_size = sqrt(size), sqrt(dual_size)

        cdef double inside = min(size, self.radius), scale = min(row.rho, self.radius / dual_size)
        cdef double misfit = self.alpha * row.sums.capped
        cdef double objective = inside * (size - inside / 2) + misfit
        cdef double paired = row.sums.aligned + row.sums.paired
        cdef double gap = max(objective - scale * paired + (scale * dual_size) ** 2 / 2, 0)
        cdef double error = gap / objective if gap else 0
        if error <= row.error:
            row.error = error
            copy(self.rank, coordinates, &self.out[row.index, 0])
        cdef double slack = max(misfit - row.rho * row.sums.paired, 0)
        return slack / max(gap - slack, 0)

    cdef void adapt_row(self, OpenRow* row, const double* state, double imbalance) noexcept nogil:
        """Even out how far the multiplier and the outliers travel, and the shares of the gap."""
        row.waited += 1
        if row.waited < row.wait:
            return
        cdef double* mark = self.marks + row.index * self.n
        cdef SparseStep rule = self.rule(row), marked = rule
        cdef double moves[2]
        marked.bound, marked.carry = self.alpha / row.marked_rho, row.marked_rho / row.rho
        self.kernels.travel(self.n, &self.data[row.index, 0], state, &rule, mark, &marked, moves)
        copy(self.n, state, mark)
        row.marked_rho, row.waited = row.rho, 0
        cdef double balance = min(max(sqrt(imbalance), 1 / WIDEST_BALANCE), WIDEST_BALANCE)
        cdef double factor = (
            (TRAVEL_BIAS * sqrt(moves[1] / moves[0])) ** ROW_TRAVEL_WEIGHT
            * balance ** (1 - ROW_TRAVEL_WEIGHT)
        )
        row.next_rho = changed_rho(row.rho, factor, ROW_RHO_RULE)
        if row.next_rho != row.rho:
            row.wait *= WAIT_GROWTH

    cdef int keep(self, const void* state) except -1 nogil:
        return 0  # Each row has kept its own.
