# The C kernels of the dense and the sparse designs. Their headers say what each does.

cdef extern from "problems/linear/designs/tile.h" nogil:
    ctypedef struct Tile:
        const void* data
        Py_ssize_t stride
        Py_ssize_t rows
        Py_ssize_t count
        const Py_ssize_t* columns
        bint consecutive
        const double* centre

    ctypedef struct RowScales:
        const double* roots
        const Py_ssize_t* outputs
        Py_ssize_t pitch

    ctypedef struct TileKernels:
        void (*moments)(
            const Tile*, const double*, const double*, double*, double*, double*
        ) noexcept nogil
        void (*multiply)(const Tile*, const double*, double*) noexcept nogil
        void (*correlate)(const Tile*, const double*, double*) noexcept nogil
        void (*pack)(const Tile*, RowScales, double*, Py_ssize_t) noexcept nogil

    ctypedef struct DenseKernels:
        TileKernels by_column
        TileKernels by_row

    const DenseKernels* tile_kernels(int isa, bint single)


cdef extern from "problems/linear/designs/compressed.h" nogil:
    ctypedef struct Lines:
        const void* values
        const int* indices
        const long long* starts
        const double* shifts
        Py_ssize_t n_rows, n_columns, first, last

    ctypedef struct ColumnSums:
        double first, second, cross
        int count

    ctypedef enum Structure:
        WELL_FORMED, NOT_CANONICAL, OUT_OF_RANGE

    ctypedef struct Entry:
        pass

    ctypedef struct Products:
        const double* roots
        const Py_ssize_t* outputs
        Py_ssize_t n_rows, n_ones, first_new
        double* out
        Py_ssize_t stride

    enum: PRODUCT_STRIP

    ctypedef struct CompressedKernels:
        Structure (*row_sums)(
            const Lines*, const double*, const double*, ColumnSums*
        ) noexcept nogil
        Structure (*column_sums)(
            const Lines*, const double*, const double*, ColumnSums*
        ) noexcept nogil
        void (*multiply)(const Lines*, const double*, Py_ssize_t, double*) noexcept nogil
        void (*correlate)(const Lines*, const double*, Py_ssize_t, double*) noexcept nogil
        void (*collect)(
            const Lines*, const double*, const int*, Py_ssize_t*, void*, int*
        ) noexcept nogil
        void (*row_products)(const Lines*, const int*, const Products*, Entry*) noexcept nogil
        void (*column_products)(
            Column*, Py_ssize_t, Py_ssize_t, Py_ssize_t, const Py_ssize_t*, const Products*, Entry*
        ) noexcept nogil

    const CompressedKernels* compressed_kernels(int isa, bint single)
