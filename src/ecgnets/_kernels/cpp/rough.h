// A matrix in 16 bits a cell, for init/rough.py. Its products are limited by memory, so they take a quarter of the time.
#pragma once

#include "vectors.h"

// Each thread sums its own part of the rows, so many at a time.
constexpr Size ROUGH_ROWS = 8;

EXPORT void largest_magnitudes(const double* matrix, double* largest, Size n_rows, Size n_columns, Size n_parts) {
#pragma omp parallel for num_threads(n_parts)
    for (Size part = 0; part < n_parts; ++part) {
        double* __restrict own = largest + part * n_columns;
        for (Size row = n_rows * part / n_parts; row < n_rows * (part + 1) / n_parts; ++row)
            for (Size j = 0; j < n_columns; ++j) own[j] = larger(own[j], std::abs(matrix[row * n_columns + j]));
    }
}

EXPORT void quantise(const double* matrix, const double* gains, std::int16_t* counts, Size n_rows, Size n_columns,
                     Size threads) {
    constexpr double MOST = std::numeric_limits<std::int16_t>::max();
#pragma omp parallel for num_threads(threads)
    for (Size row = 0; row < n_rows; ++row) {
        for (Size j = 0, at = row * n_columns; j < n_columns; ++j, ++at) {
            // In this order of the arguments, NaN becomes a number that can be cast.
            double count = smaller(MOST, larger(-MOST, matrix[at] * gains[j]));
            counts[at] = std::int32_t(count + std::copysign(0.5, count));
        }
    }
}

template <Size ROWS>
inline void add_rows(const std::int16_t* counts, const float* weights, float* __restrict sums, Size n_columns) {
    for (Size j = 0; j < n_columns; ++j) {
        float sum = 0;
#pragma GCC unroll 8
        for (Size row = 0; row < ROWS; ++row) sum += weights[row] * counts[row * n_columns + j];
        sums[j] += sum;
    }
}

// Calls that go `backwards` in turn start on the rows that the one before left in the cache.
EXPORT void weigh_rows(const std::int16_t* counts, const float* weights, float* sums, Size n_rows, Size n_columns,
                       Size n_parts, Size backwards) {
    Size n_blocks = n_rows / ROUGH_ROWS;
#pragma omp parallel for num_threads(n_parts)
    for (Size part = 0; part < n_parts; ++part) {
        Size first = n_blocks * part / n_parts, stop = n_blocks * (part + 1) / n_parts;
        for (Size block = first; block < stop; ++block) {
            Size row = ROUGH_ROWS * (backwards ? first + stop - 1 - block : block);
            add_rows<ROUGH_ROWS>(counts + row * n_columns, weights + row, sums + part * n_columns, n_columns);
        }
    }
    for (Size row = n_blocks * ROUGH_ROWS; row < n_rows; ++row)
        add_rows<1>(counts + row * n_columns, weights + row, sums, n_columns);
}
