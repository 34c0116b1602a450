"""The shape of a sparse LDLᵀ factor, worked out once for every matrix of one pattern."""

cimport cython
from libc.string cimport memcpy

from pyfast._core.problems.qp.ordering cimport minimum_degree

cdef enum:
    NONE = -1
    SHORTEST_SHARED = 10  # Shorter columns are faster one at a time.
    BLOCKED_WIDTH = 4     # From this width, the cost model counts a panel at the speed of BLAS.

# The share of explicit zeros that a panel may hold for the sake of being wider.
cdef double PADDING = 0.12


cdef inline int find_root(int* ancestor, int node) noexcept nogil:
    while ancestor[node] != node:
        ancestor[node] = ancestor[ancestor[node]]
        node = ancestor[node]
    return node


@cython.final
cdef class Supernodes:
    """An elimination order, and the columns of L gathered into dense panels."""

    def __cinit__(self):
        self._permutations, self._panels = Buffer(), Buffer()
        self._rows, self._targets = Buffer(), Buffer()

    cdef int analyse(self, Pattern pattern, Monitor monitor) except -1:
        cdef Py_ssize_t k, n = pattern.size
        cdef Buffer scratch = Buffer()
        cdef int* parent = <int*>scratch.reserve(6 * n, sizeof(int))
        cdef int* count = parent + n
        cdef int* work = count + n
        self.size = n
        self.order = <int*>self._permutations.reserve(3 * n, sizeof(int))
        self.position, self.panel_of = self.order + n, self.order + 2 * n
        minimum_degree(pattern, self.order, monitor)
        with nogil:
            for k in range(n):
                self.position[self.order[k]] = k
            self._find_tree(pattern, parent, work)
            self._postorder(parent, work)
            self._count(pattern, parent, count, work)
            self._group(parent, count)
            monitor.poll()
            self._list_rows(pattern, parent, work)
            self._aim(pattern, work)
        return 0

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
        for k in range(self.size):
            self.position[self.order[k]] = renamed[k]
            free[renamed[k]] = NONE if parent[k] == NONE else renamed[parent[k]]
        memcpy(parent, free, self.size * sizeof(int))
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
            if parent[k] == k + 1 and width < WIDEST_PANEL and count[first] >= SHORTEST_SHARED:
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
            if width >= BLOCKED_WIDTH:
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
