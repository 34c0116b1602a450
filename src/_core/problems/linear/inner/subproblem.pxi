# Proximal Newton on a working set. Each step minimises the loss's quadratic model plus the penalty,
# by whichever route the operation counts favour, and then searches along the line. For least
# squares the model is the loss, so one step does it.

cdef enum:
    LARGEST_GRAM = 6000      # Beyond this order, even slow iterations beat a factor.
    SMALL_GRAM = 128         # Up to this order, the digits that a factor gives come almost free.
    MOST_INNER_STEPS = 500
    MOST_NEWTON_STEPS = 12   # In one round.

# The share of the gap that an iterative solve leaves at least, where the model is an approximation:
# in general, and for the short step from one point of a path to the next.
cdef double FORCING = 0.02, FINE = 0.001
# What the iterative solvers are expected to take for a digit, until they have shown otherwise.
cdef double DECADE_SWEEPS = 4, DECADE_PRODUCTS = 5, WOODBURY_STEPS = 60
# A growing working set takes so many rounds for each power of ten that the pulls have to fall.
cdef double DECADE_ROUNDS = 1.5, MOST_GROWING_ROUNDS = 8
cdef double FETCHED_SHARE = 0.5  # A path fetches the columns pulled by this share of their weight.
cdef double NEAR_SHARE = 0.8     # And keeps those pulled by this share in the Gram block.
cdef double ROW_TIME = 2.5       # Nanoseconds for the loss at one value of η.
cdef double NEGLIGIBLE_TIME = 2e5  # Steps this quick go on past tol, to rounding error.
# The share of the gradient that a step leaves: on a new Hessian, and when it is as good as wasted.
cdef double FRESH_MISS = 0.02, WORTHLESS_MISS = 0.3
cdef double REUSE_FLOOR = 1      # A Hessian that costs fewer steps than this is never reused.
# Least squares carries its factor along a path, so one point bears the first share of its cost,
# and a single fit the second, for its updates. With no ridge to change, it counts as free.
cdef double CARRIED_SHARE = 0.35, SINGLE_SHARE = 2
cdef double GRAM_ENTRY_TIME = 0.15  # Nanoseconds for an entry of the Gram block, in a sweep.
# Woodbury's identity loses as many digits as the shifts are small beside the diagonal.
cdef double LEAST_WOODBURY_SHIFT = 1e-8


cdef inline double factor_time(double order) noexcept nogil:
    return product_time(order * order * (order + 600) / 4)


@cython.final
cdef class Subproblem:
    """`make_accelerator(iterative)` builds one for ADMM before a polish, or for a solver that
    iterates all the way. `rho` is 0 to be chosen. `n_solves` is how many penalties or targets will
    be solved for, which decides how much of the Hessian is worth computing."""

    def __init__(
        self, Objective objective, make_accelerator, double rho, double relaxation, n_solves
    ):
        self.objective, self.datafit, self.gram = objective, objective.datafit, Gram(objective)
        self.design = self.datafit.design
        self.solves_left, self.is_single, self.secant_version = n_solves, n_solves == 1, -1
        self.negligible_time = NEGLIGIBLE_TIME / min(n_solves, 10)
        self.decade_sweeps, self.decade_products = DECADE_SWEEPS, DECADE_PRODUCTS
        self.line_search, self._scratch, self._near = LineSearch(objective), Buffer(), Buffer()
        self.gram_system = GramSystem(self.gram)
        if objective.every.count > SMALL_GRAM or not objective.penalty.is_scalar:
            self.gram_descent = DescentSolver(GramDescent(self.gram), make_accelerator(True))
        if objective.penalty.is_scalar:
            self.gram_solver = ActiveSet(self.gram_system, make_accelerator(False), rho, relaxation)
        else:
            admm = ADMMSolver(self.gram_system, make_accelerator(True), rho, relaxation)
            self.gram_solver = PolishedADMM(self.gram_system, admm, self.gram_descent)
        if objective.datafit.design is None or objective.every.count <= SMALL_GRAM:
            return
        self.column_descent = DescentSolver(ColumnDescent(objective), make_accelerator(True))
        self.iterative_system = IterativeSystem(objective, 0, 0, False)
        if objective.datafit.copies == 1 and objective.every.count > objective.datafit.n_samples:
            self.woodbury_system = WoodburySystem(objective)
            self.woodbury_admm = ADMMSolver(
                self.woodbury_system, make_accelerator(True), rho, relaxation
            )

    def retarget(self, Datafit datafit not None):
        """Go on to least squares with another y on the same X."""
        self.objective.datafit = self.datafit = datafit
        self.solves_left = max(self.solves_left - 1, 1)

    cdef int solve(self, Round round) except -1 nogil:
        """One round. It starts with c right on the working set and on the Gram block.

        It takes further steps while they cost less than checking every feature would.
        """
        cdef Py_ssize_t _
        cdef Indices features
        cdef double check_time = 0, violation = INFINITY
        cdef bint is_quadratic = self.datafit.is_quadratic, is_quick, perfects
        cdef Gap gap
        if self.design is not None:
            check_time = 2.0 * self.objective.every.count + self.design.pass_time(
                self.design.every, self.datafit.n_outputs
            )
        for _ in range(MOST_NEWTON_STEPS):
            if self.take_step(&round) or self.datafit.monitor.poll():
                break
            is_quick = 0 < check_time < self.negligible_time - self.step_time
            if round.stage != SETTLING:
                if (
                    is_quadratic or round.stage == GROWING
                    or not (is_quick or self.step_time < check_time)
                ):
                    break
            if is_quadratic:
                self.objective.evaluate()
            features = self.objective.features_of(
                held_by(self.gram) if self.route == BY_GRAM else round.variables
            )
            self.datafit.gradient(features, self.objective.c)
            self.objective.measure(round.variables, &gap)
            perfects = round.stage == SETTLING or is_quick and gap.hoped <= 2 * round.enough
            if perfects:
                if not DBL_EPSILON < gap.violation < 0.5 * violation:
                    break
                violation = gap.violation
            elif gap.hoped <= round.enough or gap.hoped > round.gap or self.step_time >= check_time:
                break
            round.is_checked = False
            round.gap, round.stage = gap.hoped, SETTLING if round.stage == SETTLING else COMPLETE
        return 0

    cdef int take_step(self, Round* round) except -1 nogil:
        """One Newton step. True if none could be taken."""
        cdef double budget = INFINITY
        cdef Route route = self.choose_route(round, &budget)
        cdef bint is_quadratic = self.datafit.is_quadratic
        if route != BY_GRAM and not is_quadratic:
            self.gram.forget()
        self.route = route
        if route == BY_COLUMNS:
            self.fetch(round.variables)
        if (
            route == BY_GRAM
            and (self.extend_gram(round) if is_quadratic else self.renew_gram(round))
        ):
            return True
        if is_quadratic:
            self.minimise_model(round, budget)
            return False

        self.line_search.mark(round.variables)
        self.minimise_model(round, budget)
        cdef double length = self.line_search.search(round.variables, <System>self.route_system())
        self.staleness += length < 1
        if not length:
            self.gram.forget()
        return not length

    cdef Route choose_route(self, const Round* round, double* budget) noexcept nogil:
        """The quickest, and how many steps of an iterative one the next quickest is worth."""
        if self.design is None:
            self.step_time = INFINITY
            return BY_GRAM
        cdef Py_ssize_t K = self.datafit.n_outputs, width = self.objective.penalty.width
        cdef double m = round.variables.count, n = self.datafit.n_samples
        cdef Indices features = self.objective.features_of(round.variables)
        cdef double passes = 2 * self.design.pass_time(features, K)
        cdef double step = passes + n * K, effort = self.decade_products
        if not round.is_smooth:
            step = self.design.sweep_time(features) * width * m / max(features.count, 1)
            step, effort = step * (1 if K == width else 2) + (K - width) * n, self.decade_sweeps
        cdef double woodbury = INFINITY, gram = INFINITY
        cdef double uses = 1 + 0.5 * min(self.solves_left - 1, 40)
        cdef double decades = clip(log10(round.gap / round.enough), 2, 8) if round.gap else 2
        if not self.datafit.is_quadratic:
            decades, uses = 2, min(1.5 * uses, 4)
        cdef double solve = factor_time(m) * (1 if round.is_smooth else 2) + m * m * width
        if not round.is_smooth:
            solve = min(solve, effort * decades * GRAM_ENTRY_TIME * m * m * width)
        if m <= LARGEST_GRAM:
            gram = self.gram_time(round.variables) / uses + solve
        if self.woodbury_system is not None and n <= LARGEST_GRAM and m > 1.25 * n:
            if (
                round.is_smooth
                or m > 2 * n + SMALL_GRAM and not (self.needs_polish and m <= LARGEST_GRAM)
                and (self.objective.penalty.l2 or not self.objective.penalty.is_scalar)
            ):
                woodbury = (
                    product_time(0.5 * n * n * m) + factor_time(n)
                    + passes * (2 if round.is_smooth else WOODBURY_STEPS)
                )

        cdef double factored = min(gram, woodbury), iterative = effort * decades * step
        cdef Route route = BY_GRAM if gram <= woodbury else BY_WOODBURY
        budget[0] = factored / step
        if (
            m > SMALL_GRAM and (iterative < factored or factored == INFINITY)
            and not self.wants_whole_gram(round)
        ):
            route, factored = BY_PRODUCTS if round.is_smooth else BY_COLUMNS, iterative
        self.step_time = factored + passes + ROW_TIME * n * K
        self.reuse_time = solve + passes + ROW_TIME * n * K
        return route

    cdef double gram_time(self, Indices variables) noexcept nogil:
        """What it takes to hold these variables in the Gram block."""
        cdef Py_ssize_t k, new = variables.count, order = variables.count
        if self.datafit.is_quadratic:
            for k in range(variables.count):
                new -= self.gram.slots[variables.index[k]] >= 0
            order = self.gram.count + new
        if not new or self.datafit.has_hessian:
            return 0
        if self.design is None:
            return INFINITY
        cdef Indices features = self.objective.features_of(variables)
        return self.design.gram_time(features, <double>order / features.count, <double>new / order)

    cdef bint wants_whole_gram(self, const Round* round) noexcept nogil:
        """Whether all of XᵀX costs less than the passes over X that it would save."""
        cdef Py_ssize_t p = self.objective.live.count
        if round.stage == SETTLING or self.design is None:
            return round.stage != SETTLING and self.datafit.has_hessian
        if (
            not self.datafit.is_quadratic
            or p > min(max(self.datafit.n_samples, SMALL_GRAM // 2), LARGEST_GRAM)
        ):
            return False
        cdef Py_ssize_t K = self.datafit.n_outputs
        cdef double rounds = self.rounds_to_come(round) + self.solves_left - 1
        cdef double round_time = (
            self.design.pass_time(self.design.every, K)
            + 2 * self.design.pass_time(round.variables, K)
        )
        cdef double saved = rounds * round_time + self.gram_time(round.variables) * min(rounds, 2)
        if self.design.fetches_by_pass and not self.design.holds(round.variables):
            saved += round_time
        return self.gram_time(self.objective.live) <= saved

    cdef double rounds_to_come(self, const Round* round) noexcept nogil:
        """A guess, from how far the strongest pull is above its ℓ₁ weight."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Py_ssize_t k = 0
        cdef double excess = 1
        cdef Balance b
        while k < round.variables.count and round.stage == GROWING:
            b = balance_of(penalty, round.variables.index + k, self.objective.w, self.objective.c)
            excess = max(excess, b.pull / b.l1) if b.l1 else excess
            k += block_size(penalty, round.variables.index[k])
        return min(1 + DECADE_ROUNDS * log10(excess), MOST_GROWING_ROUNDS)

    cdef int extend_gram(self, Round* round) except -1 nogil:
        """Bring the working set into the block of least squares, unless the monitor halts that."""
        cdef Py_ssize_t k, held = self.gram.count
        cdef Indices variables = round.variables
        if held == self.objective.live.count:
            return 0
        if self.wants_whole_gram(round):
            return self.gram.add(self.objective.live)

        # Any addition reads all the columns held, so a path adds seldom, and then generously.
        cdef Py_ssize_t* listed
        if not self.is_single and held and self.covers(variables):
            listed, held = self._near.indices(variables.count), 0
            for k in range(variables.count):
                listed[held] = variables.index[k]
                held += self.gram.slots[listed[held]] >= 0
            round.variables = Indices(listed, held)
            return 0

        # Every variable held makes each new one dearer, so those far from entering are let go.
        cdef char* kept
        cdef Indices near = Indices(NULL, 0)
        if held > max(self.datafit.n_samples // 2, 1.25 * variables.count + SMALL_GRAM // 2):
            kept = <char*>memset(self._scratch.reserve(held + 1, 1), 0, held + 1) + 1
            if round.stage != GROWING:
                self._near.indices(self.objective.every.count + 1)
                near = self.objective.near(NEAR_SHARE, self._near)
            for k in range(near.count):
                kept[self.gram.slots[near.index[k]]] = True
            for k in range(variables.count):
                kept[self.gram.slots[variables.index[k]]] = True
            if self.objective.penalty.is_scalar:
                (<ActiveSet>self.gram_solver).newton.mark_factored(kept)
            self.gram.retain(kept)
        if self.design is not None and self.design.fetches_by_pass and not self.is_single:
            self.fetch(variables)
        return self.gram.add(variables)

    cdef int renew_gram(self, Round* round) except -1 nogil:
        """Make the block a model of the Hessian here, and the working set all that it holds.

        A block from an earlier point serves, with BFGS's updates, until the steps that its errors
        have wasted would have paid for a new one.
        """
        cdef Py_ssize_t m = self.gram.count
        cdef Indices variables = round.variables
        cdef double time = self.gram_time(variables), miss
        if m and self.secant_version == self.gram.version and time > REUSE_FLOOR * self.reuse_time:
            miss = self.line_search.teach(self.gram)
            self.staleness += clip(log(miss / FRESH_MISS) / log(WORTHLESS_MISS / FRESH_MISS), 0, 2)
        cdef bint is_worn = time <= (REUSE_FLOOR + self.staleness) * self.reuse_time
        if not m or is_worn or not self.covers(variables):
            if round.is_checked and self.objective.live.count <= LARGEST_GRAM:
                if self.gram_time(self.objective.live) <= 1.5 * time < INFINITY:
                    variables = self.objective.live
            if (
                self.design is not None and self.design.fetches_by_pass
                and variables.count < self.objective.live.count
            ):
                self.fetch(variables)
            self.gram.forget()
            self.staleness = 0
            if self.gram.add(variables):
                return True
        round.variables, self.secant_version = held_by(self.gram), self.gram.version
        return False

    cdef bint covers(self, Indices variables) noexcept nogil:
        """Whether the Gram block lacks none of these but zeros that are content."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Py_ssize_t k = 0
        cdef Balance balance
        while k < variables.count:
            if self.gram.slots[variables.index[k]] < 0:
                balance = balance_of(
                    penalty, variables.index + k, self.objective.w, self.objective.c
                )
                if balance.size or balance.violation:
                    return False
            k += block_size(penalty, variables.index[k])
        return True

    cdef int fetch(self, Indices variables) except -1 nogil:
        """Fetch these columns; and, where that takes a pass, those that a path will soon want."""
        cdef Indices near
        cdef Py_ssize_t k
        cdef Py_ssize_t* listed
        if self.design.holds(self.objective.features_of(variables)):
            return 0
        if self.design.fetches_by_pass and self.solves_left > 1:
            listed = self._near.indices(self.objective.every.count + variables.count + 1)
            near = self.objective.near(FETCHED_SHARE, self._near)
            for k in range(variables.count):
                listed[near.count + k] = variables.index[k]
            variables = Indices(listed, near.count + variables.count)
        return self.design.fetch(self.objective.features_of(variables))

    cdef int minimise_model(self, const Round* round, double budget) except -1 nogil:
        cdef const Penalty* penalty = &self.objective.penalty
        cdef bint is_quadratic = self.datafit.is_quadratic
        cdef double share = round.share
        if not is_quadratic:
            share = max(share, FINE if round.stage == FOLLOWING else FORCING)
        cdef double goal = max(round.enough, share * round.gap, 2 * self.datafit.imbalance)
        cdef double m = round.variables.count
        cdef double sweep = GRAM_ENTRY_TIME * m * self.gram.count * penalty.width
        self.is_exact = False
        if not m:
            return 0
        if round.is_smooth:
            return self.solve_smooth(round, goal, budget)
        if self.route == BY_COLUMNS:
            return self.descend(self.column_descent, round, goal, budget)
        if self.route == BY_WOODBURY:
            if not self.woodbury_admm.solve(round, goal, MOST_INNER_STEPS):
                self.needs_polish = is_stuck(self.objective, round)
            return 0

        budget = factor_time(m) / sweep
        if not penalty.is_scalar:
            goal *= 1 if m * m * penalty.width * WOODBURY_STEPS > self.negligible_time else FINE
        elif m <= SMALL_GRAM or round.stage == SETTLING:
            budget = 0
        elif is_quadratic:
            budget *= (SINGLE_SHARE if self.is_single else CARRIED_SHARE) if penalty.l2 else 0
        if budget > self.decade_sweeps * clip(log10(round.gap / goal), 1, 8):
            if self.descend(self.gram_descent, round, goal, budget):
                return 0
        self.gram_solver.solve(round, goal, MOST_INNER_STEPS)
        self.is_exact = self.gram_solver.is_exact
        return 0

    cdef int descend(
        self, InnerSolver descent, const Round* round, double goal, double sweeps
    ) except -1 nogil:
        """Sweep for as long as another route would take, and learn how quick sweeps are."""
        cdef bint reached = descent.solve(round, goal, sweeps / SWEEPS_A_STEP)
        cdef double shown = (<DescentSolver>descent).sweeps_a_decade()
        self.decade_sweeps = (
            sqrt(self.decade_sweeps * max(shown, 1)) if reached
            else max(shown, 2 * self.decade_sweeps)
        )
        return reached

    cdef int solve_smooth(self, const Round* round, double goal, double budget) except -1 nogil:
        """With no corners in the penalty, the model is one linear system."""
        cdef const Penalty* penalty = &self.objective.penalty
        cdef Indices variables = round.variables
        cdef Py_ssize_t k, t, v, m = variables.count, width = penalty.width
        cdef double* shifts = self._scratch.doubles(m * (1 + width))
        cdef double* x = shifts + m
        cdef double* w = self.objective.w
        cdef double least = LEAST_WOODBURY_SHIFT if self.route == BY_WOODBURY else LEAST_RIDGE
        cdef void* system = self.route_system()
        # The gap goes as the square of the residual.
        cdef double reduction = clip(0.5 * sqrt(goal / round.gap), 1e-8, 0.3) if round.gap else 1e-8
        if self.route == BY_PRODUCTS:
            self.iterative_system.reduction = reduction
            self.iterative_system.most_steps = <Py_ssize_t>clip(budget, 10, 4 * MOST_INNER_STEPS)
        for k in range(m):
            shifts[k] = ridge_of(penalty, variables.index[k])
        if not factor_definite(<System>system, variables, shifts, least):
            return 0
        for k in range(m):
            v = variables.index[k]
            for t in range(width):
                x[k * width + t] = (
                    self.objective.c[v * width + t] - ridge_of(penalty, v) * w[v * width + t]
                )
        (<System>system).solve(x)
        for k in range(m):
            for t in range(width):
                w[variables.index[k] * width + t] += x[k * width + t]
        self.is_exact = self.route != BY_PRODUCTS
        if self.route == BY_PRODUCTS:
            k = max(self.iterative_system.n_steps, 1)
            if k == self.iterative_system.most_steps:
                self.decade_products *= 4
            else:
                self.decade_products = sqrt(self.decade_products * k / (-2 * log10(reduction)))
        return 0

    cdef void* route_system(self) noexcept nogil:
        if self.route == BY_GRAM:
            return <void*>self.gram_system
        return (
            <void*>self.woodbury_system if self.route == BY_WOODBURY
            else <void*>self.iterative_system
        )
