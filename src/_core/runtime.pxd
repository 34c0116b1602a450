cdef int instruction_set() noexcept nogil
cdef int available_threads() noexcept nogil
cdef int threads_for(double work, double grain) noexcept nogil
