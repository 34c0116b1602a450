"""The shape of a sparse LDLᵀ factor, worked out once for every matrix of one pattern.

Most columns of a very sparse factor are twigs: they are short, and so are all that they depend on.
Finding where their products go would cost more than making them, so that is planned here. They come
first, in runs of one height, which lets the processor predict their loops and overlap them.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.string cimport memcpy, memset

include "ordering.pxi"

cdef enum:
    NONE = -1
    BLOCKED_WIDTH = 4     # From this width, the cost model counts a panel at the speed of BLAS.
    TALLEST_TWIG = 24      # Its plan then takes at most six times the memory of its values.
    TWIGS_PER_SORT = 4096  # So many neighbours stay in cache, in whatever order.

# The share of explicit zeros that a panel may hold for the sake of being wider.
cdef double PADDING = 0.12


cdef inline int find_root(int* ancestor, int node) noexcept nogil:
    while ancestor[node] != node:
        ancestor[node] = ancestor[ancestor[node]]
        node = ancestor[node]
    return node


cdef void sort_by(
    const int* keys, int n_keys, int count, const int* items, int* out, int* ends
) noexcept nogil:
    """A stable counting sort of `items` by `keys[item]`."""
    cdef int k
    memset(ends, 0, n_keys * sizeof(int))
    for k in range(count):
        ends[keys[items[k]]] += 1
    for k in range(1, n_keys):
        ends[k] += ends[k - 1]
    for k in range(count - 1, -1, -1):
        ends[keys[items[k]]] -= 1
        out[ends[keys[items[k]]]] = items[k]


@cython.final
cdef class Supernodes:
    """An elimination order, and the columns of L gathered into dense panels."""

    def __cinit__(self):
        self._permutations, self._panels = Buffer(), Buffer()
        self._rows, self._targets = Buffer(), Buffer()
        self._heights, self._plan = Buffer(), Buffer()

    cdef int analyse(self, Pattern pattern, Monitor monitor) except -1:
        """False if the monitor called a halt."""
        cdef Py_ssize_t k, n = pattern.size
        cdef Buffer scratch = Buffer(), spare = Buffer()
        cdef int* parent = <int*>scratch.reserve(6 * n + TALLEST_TWIG, sizeof(int))
        cdef int* count = parent + n
        cdef int* work = count + n
        self.size = n
        self.order = <int*>self._permutations.reserve(3 * n, sizeof(int))
        self.position, self.panel_of = self.order + n, self.order + 2 * n
        if not minimum_degree(pattern, self.order, spare, monitor):
            return False
        with nogil:
            for k in range(n):
                self.position[self.order[k]] = k
            self._find_tree(pattern, parent, work)
            self._postorder(parent, work)
            self._count(pattern, parent, count, work)
            self._lead_with_twigs(parent, count, work)
            self._group(parent, count)
            try_room(self.n_values, spare)
            if monitor.poll():
                return False
            self._list_rows(pattern, parent, work)
            self._aim(pattern, work)
            self._plan_twigs(work, spare.indices(self.n_twigs))
        return True

    cdef void _find_tree(self, Pattern pattern, int* parent, int* work) noexcept nogil:
        """The elimination tree: a column's parent is the row of its first entry in L."""
        cdef int k, root
        cdef Py_ssize_t p
        for k in range(self.size):
            parent[k], work[k] = NONE, k
            for p in range(pattern.starts[self.order[k]], pattern.starts[self.order[k] + 1]):
                if self.position[pattern.columns[p]] < k:
                    root = find_root(work, self.position[pattern.columns[p]])
                    if root != k:
                        parent[root] = work[root] = k

    cdef void _postorder(self, int* parent, int* work) noexcept nogil:
        """Renumber so that each subtree is contiguous and ends at its root."""
        cdef int k, free_root = self.size
        cdef int* extent = work
        cdef int* renamed = extent + self.size
        cdef int* free = renamed + self.size  # The end of the room left for a node's children.
        cdef int* end
        for k in range(self.size):
            extent[k] = 1
        for k in range(self.size):
            if parent[k] != NONE:
                extent[parent[k]] += extent[k]
        for k in range(self.size - 1, -1, -1):
            end = &free_root if parent[k] == NONE else &free[parent[k]]
            renamed[k] = free[k] = end[0] - 1
            end[0] -= extent[k]
        self._renumber(renamed, parent, free)

    cdef void _renumber(self, const int* renamed, int* parent, int* work) noexcept nogil:
        cdef int k
        for k in range(self.size):
            self.position[self.order[k]] = renamed[k]
            work[renamed[k]] = NONE if parent[k] == NONE else renamed[parent[k]]
        memcpy(parent, work, self.size * sizeof(int))
        for k in range(self.size):
            self.order[self.position[k]] = k

    cdef void _count(
        self, Pattern pattern, const int* parent, int* count, int* work
    ) noexcept nogil:
        """The entries in each column of L, by the method of Gilbert, Ng and Peyton.

        Row i of L is a subtree with root i. Marking +1 at each of the row's entries, and −1 where
        the paths from successive ones meet and above the root, makes the marks under a node add up
        to 1 if it is in the subtree and to 0 if not.
        """
        cdef int k, i
        cdef Py_ssize_t p
        cdef int* ancestor = work
        cdef int* latest = work + self.size
        for k in range(self.size):
            ancestor[k], latest[k], count[k] = k, NONE, 0
        for k in range(self.size):
            count[k] += latest[k] == NONE
            for p in range(pattern.starts[self.order[k]], pattern.starts[self.order[k] + 1]):
                i = self.position[pattern.columns[p]]
                if i > k:
                    count[k] += 1
                    if latest[i] != NONE:
                        count[find_root(ancestor, latest[i])] -= 1
                    latest[i] = k
            if parent[k] != NONE:
                ancestor[k] = parent[k]
                count[parent[k]] += count[k] - 1

    cdef void _lead_with_twigs(self, int* parent, int* count, int* work) noexcept nogil:
        """Renumber so that the twigs come first, by level in the tree and then by height."""
        cdef int k, floor = 0, top = 0, n_twigs = 0, n = self.size
        cdef int* level = work  # NONE for a column that is no twig.
        cdef int* twigs = level + n
        cdef int* others = twigs + n
        cdef double entries = 0
        memset(level, 0, n * sizeof(int))
        for k in range(n):
            entries += count[k]
            if count[k] > TALLEST_TWIG or level[k] == NONE:
                level[k] = NONE
                if parent[k] != NONE:
                    level[parent[k]] = NONE
                continue
            level[k] = max(level[k], floor)
            top = max(top, level[k] + 1)
            if parent[k] != NONE and level[parent[k]] != NONE:
                level[parent[k]] = max(level[parent[k]], level[k] + 1)
            twigs[n_twigs] = k
            n_twigs += 1
            if n_twigs % TWIGS_PER_SORT == 0:
                floor = top
        if 3 * entries > INT_MAX:  # The plan's integers must reach every panel, padding and all.
            return
        self.n_twigs = n_twigs
        sort_by(count, TALLEST_TWIG + 1, n_twigs, twigs, others, others + n)
        sort_by(level, top, n_twigs, others, twigs, others + n)

        cdef int* renamed = others
        for k in range(n_twigs):
            renamed[twigs[k]] = k
        for k in range(n):
            if level[k] == NONE:
                renamed[k] = n_twigs
                n_twigs += 1
            twigs[renamed[k]] = count[k]
        memcpy(count, twigs, n * sizeof(int))
        self._renumber(renamed, parent, twigs)

    cdef int _group(self, const int* parent, const int* count) except -1 nogil:
        """Join each column to its child's panel, where that adds few zeros."""
        cdef int k, first = 0, width
        cdef Py_ssize_t n_rows = 0
        cdef double entries = 0, stored, products = 0
        self.panels = <Panel*>self._panels.reserve(self.size, sizeof(Panel))
        for k in range(self.size):
            self.panel_of[k] = self.n_panels
            width = k + 1 - first
            entries += count[k]
            products += 0.5 * count[k] * count[k]
            if k >= self.n_twigs and parent[k] == k + 1 and width < WIDEST_PANEL:
                stored = (width + 1.0) * (count[k + 1] + 0.5 * width)
                if entries + count[k + 1] >= (1 - PADDING) * stored:
                    continue
            self.panels[self.n_panels] = Panel(
                first, width, width + count[k] - 1, n_rows, self.n_values
            )
            n_rows += width + count[k] - 1
            self.n_values += <Py_ssize_t>width * (width + count[k] - 1)
            self.tallest = max(self.tallest, width + count[k] - 1)
            self.n_panels += 1
            if k < self.n_twigs:
                self.n_planned += count[k] * (count[k] - 1) // 2
            elif width >= BLOCKED_WIDTH:
                self.blocked_products += products
            else:
                self.scalar_products += products
            first, entries, products = k + 1, 0, 0
        self.rows = <int*>self._rows.reserve(n_rows, sizeof(int))
        return 0

    cdef int _list_rows(self, Pattern pattern, const int* parent, int* work) except -1 nogil:
        """Add each row to the panels between its entries and its diagonal."""
        cdef int k, s, column
        cdef Py_ssize_t p
        cdef int* filled = work
        cdef int* latest = work + self.size
        for s in range(self.n_panels):
            filled[s] = 0
        for k in range(self.size):
            s = self.panel_of[k]
            self.rows[self.panels[s].rows + filled[s]] = latest[s] = k
            filled[s] += 1
            for p in range(pattern.starts[self.order[k]], pattern.starts[self.order[k] + 1]):
                column = self.position[pattern.columns[p]]
                while column < k and latest[self.panel_of[column]] != k:
                    s = self.panel_of[column]
                    self.rows[self.panels[s].rows + filled[s]] = latest[s] = k
                    filled[s] += 1
                    column = parent[self.panels[s].first + self.panels[s].width - 1]
        return 0

    cdef int _aim(self, Pattern pattern, int* work) except -1 nogil:
        cdef int s, k, row, i
        cdef Py_ssize_t p, column_start
        cdef Panel panel
        self.targets = self._targets.indices(pattern.starts[self.size])
        for s in range(self.n_panels):
            panel = self.panels[s]
            for k in range(panel.height):
                work[self.rows[panel.rows + k]] = k
            for k in range(panel.width):
                row = self.order[panel.first + k]
                column_start = panel.values + <Py_ssize_t>k * panel.height
                for p in range(pattern.starts[row], pattern.starts[row + 1]):
                    i = self.position[pattern.columns[p]]
                    if i >= panel.first + k:
                        self.targets[p] = column_start + work[i]
                    else:
                        self.targets[p] = self.n_values
        return 0

    cdef int _plan_twigs(self, int* work, Py_ssize_t* cursor) except -1 nogil:
        """Visit each panel with the twigs that have a row in it, which wait there in a list."""
        cdef int* place = work
        cdef int* waiting = place + self.size
        cdef int* after = waiting + self.size
        cdef int* done = after + self.size
        cdef Py_ssize_t planned = 0
        cdef int s, k, twig, following, column_start
        cdef const int* rows
        cdef Panel panel
        self.heights = <unsigned char*>self._heights.reserve(self.n_twigs, 1)
        self.plan = <int*>self._plan.reserve(self.n_planned, sizeof(int))
        for s in range(self.n_panels):
            waiting[s] = NONE
        for s in range(self.n_panels):
            panel = self.panels[s]
            if waiting[s] != NONE:
                for k in range(panel.height):
                    place[self.rows[panel.rows + k]] = k
            if s < self.n_twigs:
                self.heights[s], cursor[s], done[s] = panel.height, planned, 0
                planned += panel.height * (panel.height - 1) // 2
                after[s], waiting[s] = waiting[s], s
            while (twig := waiting[s]) != NONE:
                waiting[s], rows = after[twig], self.rows + self.panels[twig].rows
                if twig != s:
                    column_start = panel.values + place[rows[done[twig]]] * panel.height
                    for k in range(done[twig], self.heights[twig]):
                        self.plan[cursor[twig]] = column_start + place[rows[k]]
                        cursor[twig] += 1
                done[twig] += 1
                if done[twig] < self.heights[twig]:
                    following = self.panel_of[rows[done[twig]]]
                    after[twig], waiting[following] = waiting[following], twig
        return 0
