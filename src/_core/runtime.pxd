cdef extern from "threads.h" nogil:
    ctypedef void (*Task)(void* context, Py_ssize_t piece, int lane) noexcept nogil

    ctypedef struct Team:
        int size
        void (*run)(Task task, void* context, Py_ssize_t n_pieces, int threads) noexcept nogil

    Py_ssize_t piece_start(Py_ssize_t count, Py_ssize_t piece, Py_ssize_t n_pieces) noexcept


cdef int instruction_set() noexcept nogil
cdef int available_threads() noexcept nogil
cdef int threads_for(double work, double grain) noexcept nogil
cdef int blas_threads_for(double work, double grain) noexcept nogil
cdef void run_pieces(Task task, void* context, Py_ssize_t n_pieces, int threads) noexcept nogil


cdef inline Team team_of(int threads) noexcept nogil:
    cdef Team team
    team.size, team.run = threads, run_pieces
    return team
