# An elimination order that keeps a factor sparse. This file is part of supernodes.pyx.
#
# The method is that of Amestoy, Davis and Duff, "An Approximate Minimum Degree Ordering Algorithm".

from libc.math cimport sqrt

cdef enum:
    ABSORBED = 0  # The `outside` of an element that a later one contains.
    PIVOTS_PER_POLL = 256
    WORDS_PER_POLL = 20000

# Every neighbour's elimination rescans a node's list, so crowded nodes are set aside and come last.
# A node is crowded above this multiple of √size, the paper's rule,
cdef double DENSE_DEGREE = 10
# or above this multiple of the mean degree, if such nodes are so few that their block is small.
cdef double CROWDED_DEGREE = 6
# A factor with fewer entries takes little time to order, whether it fits or not.
cdef double SURELY_FITS = 3e7


@cython.final
cdef class QuotientGraph:
    """A graph under elimination, in which each pivot becomes an element: a clique of variables.

    A variable's list holds its elements and then the variables next to it. An element's list holds
    its variables. Variables with the same neighbours are merged into one of greater weight.
    """

    cdef int size, n_ordered, n_remaining, least_degree
    cdef int* order
    cdef Buffer lists, integers, offsets
    cdef Py_ssize_t used
    cdef Py_ssize_t* start
    cdef int* length
    cdef int* n_elements
    cdef int* weight   # Negated inside the new element; 0 once merged or eliminated.
    cdef int* degree   # A bound on a variable's degree, or the weight of an element.
    cdef int* head     # Doubly linked lists of the variables of each degree.
    cdef int* after
    cdef int* before
    cdef int* bucket   # Lists of variables by hash, linked by `after`; `before` holds the hash.
    cdef int* member   # Circular lists of merged variables.
    cdef Py_ssize_t* outside  # `stamp` plus an element's weight outside the new element.
    cdef Py_ssize_t* seen
    cdef Py_ssize_t stamp, visit
    cdef double n_entries  # In the columns of the pivots so far.

    def __init__(self, int size):
        cdef Py_ssize_t n = size + 1
        self.size = size
        self.lists, self.integers, self.offsets = Buffer(), Buffer(), Buffer()
        self.start = self.offsets.indices(3 * n)
        self.outside, self.seen = self.start + n, self.start + 2 * n
        self.length = <int*>self.integers.reserve(9 * n, sizeof(int))
        self.n_elements, self.weight = self.length + n, self.length + 2 * n
        self.degree, self.head = self.length + 3 * n, self.length + 4 * n
        self.after, self.before = self.length + 5 * n, self.length + 6 * n
        self.bucket, self.member = self.length + 7 * n, self.length + 8 * n
        self.stamp = 2

    cdef int load(self, Pattern pattern, int* order) except -1 nogil:
        cdef int i, j
        cdef Py_ssize_t p
        cdef int* lists = <int*>self.lists.reserve(2 * pattern.starts[self.size], sizeof(int))
        cdef double limit = largest_degree(pattern)
        self.order = order
        self.n_remaining = self.size
        for i in range(self.size):
            self.head[i] = self.bucket[i] = NONE
            self.n_elements[i] = self.seen[i] = 0
            self.outside[i] = 1
            self.member[i] = i
            self.weight[i] = pattern.starts[i + 1] - pattern.starts[i] <= limit
            if not self.weight[i]:
                self.n_remaining -= 1
                order[self.n_remaining] = i
        for i in range(self.size):
            if self.weight[i]:
                self.start[i] = self.used
                for p in range(pattern.starts[i], pattern.starts[i + 1]):
                    j = pattern.columns[p]
                    if j != i and self.weight[j]:
                        lists[self.used] = j
                        self.used += 1
                self.degree[i] = self.length[i] = self.used - self.start[i]
                self.link(i)
        return 0

    cdef inline int* list_of(self, int node) noexcept nogil:
        return <int*>self.lists.data + self.start[node]

    cdef inline void link(self, int i) noexcept nogil:
        cdef int first = self.head[self.degree[i]]
        self.before[i], self.after[i] = NONE, first
        if first != NONE:
            self.before[first] = i
        self.head[self.degree[i]] = i
        self.least_degree = min(self.least_degree, self.degree[i])

    cdef inline void unlink(self, int i) noexcept nogil:
        if self.after[i] != NONE:
            self.before[self.after[i]] = self.before[i]
        if self.before[i] != NONE:
            self.after[self.before[i]] = self.after[i]
        else:
            self.head[self.degree[i]] = self.after[i]

    cdef void emit(self, int i) noexcept nogil:
        """Append a variable, and all that were merged with it, to the order."""
        cdef int j = i
        self.weight[i] = 0
        while True:
            self.order[self.n_ordered] = j
            self.n_ordered += 1
            self.n_remaining -= 1
            j = self.member[j]
            if j == i:
                break

    cdef int eliminate(self) except -1 nogil:
        """Eliminate a variable of least degree."""
        while self.head[self.least_degree] == NONE:
            self.least_degree += 1
        cdef int k, i, kept = 0, pivot = self.head[self.least_degree]
        cdef double width = self.weight[pivot]
        self.unlink(pivot)
        self.emit(pivot)
        self.form_element(pivot)
        self.n_entries += width * self.degree[pivot]

        cdef int* variables = self.list_of(pivot)
        for k in range(self.length[pivot]):
            self.discount(variables[k])
        for k in range(self.length[pivot]):
            self.prune(variables[k], pivot)
        for k in range(self.length[pivot]):
            if self.weight[variables[k]]:
                self.merge_twins(self.before[variables[k]])
        self.stamp += self.size + 1

        for k in range(self.length[pivot]):
            i = variables[k]
            if self.weight[i]:
                self.weight[i] = -self.weight[i]
                self.degree[i] = (
                    min(<Py_ssize_t>self.degree[i] + self.degree[pivot], self.n_remaining)
                    - self.weight[i]
                )
                self.link(i)
                variables[kept] = i
                kept += 1
        self.length[pivot] = kept
        self.used += kept
        return 0

    cdef double least_entries(self) noexcept nogil:
        """About the fewest entries that the factor can have: each edge of the graph will be one."""
        cdef double ends = 0
        cdef int i
        for i in range(self.size):
            ends += <double>self.weight[i] * self.degree[i]
        return self.n_entries + ends / 2

    cdef int form_element(self, int pivot) except -1 nogil:
        """Replace the pivot's list by the union of its variables and those of its elements."""
        cdef int* union = <int*>self.lists.grow(self.used + self.size, sizeof(int)) + self.used
        cdef int* own = self.list_of(pivot)
        cdef int* source
        cdef int k, p, i, count, length = 0, total = 0
        for k in range(self.n_elements[pivot] + 1):
            if k < self.n_elements[pivot]:
                source, count = self.list_of(own[k]), self.length[own[k]]
                self.outside[own[k]] = ABSORBED
            else:
                source, count = own + k, self.length[pivot] - k
            for p in range(count):
                i = source[p]
                if self.weight[i] > 0:
                    total += self.weight[i]
                    self.weight[i] = -self.weight[i]
                    self.unlink(i)
                    union[length] = i
                    length += 1
        self.start[pivot], self.length[pivot], self.degree[pivot] = self.used, length, total
        return 0

    cdef inline void discount(self, int i) noexcept nogil:
        """Take a variable of the new element off the outside weight of its other elements."""
        cdef int* own = self.list_of(i)
        cdef int k, element
        for k in range(self.n_elements[i]):
            element = own[k]
            if self.outside[element] >= self.stamp:
                self.outside[element] += self.weight[i]
            elif self.outside[element] != ABSORBED:
                self.outside[element] = self.stamp + self.degree[element] + self.weight[i]

    cdef inline void prune(self, int i, int pivot) noexcept nogil:
        """Drop from a variable's list what the new element covers, and bound its other degree."""
        cdef int* own = self.list_of(i)
        cdef int k, node, n_elements, length = 0
        cdef Py_ssize_t degree = 0
        cdef unsigned int checksum = 0
        for k in range(self.n_elements[i]):
            node = own[k]
            if self.outside[node] > self.stamp:
                degree += self.outside[node] - self.stamp
                checksum += node
                own[length] = node
                length += 1
            else:
                self.outside[node] = ABSORBED
        n_elements = length
        for k in range(self.n_elements[i], self.length[i]):
            node = own[k]
            if self.weight[node] > 0:
                degree += self.weight[node]
                checksum += node
                own[length] = node
                length += 1

        if degree == 0:  # Eliminating it now makes no fill.
            self.degree[pivot] += self.weight[i]
            self.emit(i)
            return
        # There is room: the list has lost the pivot, or an element that held it.
        own[length] = own[n_elements]
        own[n_elements] = own[0]
        own[0] = pivot
        self.length[i], self.n_elements[i] = length + 1, n_elements + 1
        self.degree[i] = min(self.degree[i], degree)
        self.before[i] = checksum % <unsigned int>self.size
        self.after[i] = self.bucket[self.before[i]]
        self.bucket[self.before[i]] = i

    cdef inline void merge_twins(self, int checksum) noexcept nogil:
        """Merge the variables of one bucket whose lists are equal, and empty the bucket."""
        cdef int k, j, last, i = self.bucket[checksum]
        self.bucket[checksum] = NONE
        while i != NONE and self.after[i] != NONE:
            self.visit += 1
            for k in range(self.length[i]):
                self.seen[self.list_of(i)[k]] = self.visit
            last, j = i, self.after[i]
            while j != NONE:
                if self.length[j] == self.length[i] and self.is_all_seen(j):
                    self.weight[i] += self.weight[j]
                    self.weight[j] = 0
                    self.member[i], self.member[j] = self.member[j], self.member[i]
                    self.after[last] = self.after[j]
                else:
                    last = j
                j = self.after[j]
            i = self.after[i]

    cdef inline bint is_all_seen(self, int i) noexcept nogil:
        cdef int k
        for k in range(self.length[i]):
            if self.seen[self.list_of(i)[k]] != self.visit:
                return False
        return True


cdef double largest_degree(Pattern pattern) noexcept nogil:
    """The degree above which a node is set aside."""
    cdef double entries = pattern.starts[pattern.size], n_crowded = 0
    cdef double dense = DENSE_DEGREE * sqrt(pattern.size)
    cdef double crowded = CROWDED_DEGREE * (1 + entries / pattern.size)
    cdef int i
    for i in range(pattern.size):
        n_crowded += pattern.starts[i + 1] - pattern.starts[i] > crowded
    return min(dense, crowded) if n_crowded * n_crowded <= entries else max(dense, crowded)


cdef int try_room(double n_entries, Buffer trial) except -1 nogil:
    """Raise `MemoryError` at once if so large a factor could not be had. No page is touched."""
    if n_entries > SURELY_FITS:
        trial.doubles(<Py_ssize_t>n_entries)
        trial.release()
    return 0


cdef int minimum_degree(Pattern pattern, int* order, Buffer trial, Monitor monitor) except -1:
    """Write the nodes to `order`, first pivot first. False if the monitor called a halt."""
    cdef QuotientGraph graph = QuotientGraph(pattern.size)
    cdef Py_ssize_t next_forecast = pattern.starts[pattern.size]
    cdef Py_ssize_t next_poll = next_forecast + WORDS_PER_POLL
    cdef int n_pivots = 0
    with nogil:
        graph.load(pattern, order)
        while graph.n_remaining:
            graph.eliminate()
            n_pivots += 1
            # The lists grow with the work done, and late pivots cost far more than early ones.
            if n_pivots % PIVOTS_PER_POLL == 0 or graph.used > next_poll:
                next_poll = graph.used + WORDS_PER_POLL
                if monitor.poll():
                    return False
            if graph.used > next_forecast:
                next_forecast = graph.used + pattern.size // 2
                try_room(graph.least_entries(), trial)
    return True
